"""Synthetic demand: a Zipf base, times taste for the category, times decay with age, times a boost from friends."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from satcache_env.core.arrays import Array
from satcache_env.core.settings import whole
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.d2d_social.config import Config
from satcache_env.scenarios.d2d_social.people import OCCUPATIONS, Facts, Friendships


class Asks(NamedTuple):
    """A slot's distinct pairs of user and item: user u's items are start[u] to start[u + 1]."""

    start: Array
    item: Array


class Law(NamedTuple):
    """User u asks for item i in proportion to weight[i] · liking[u, category[i]] · (1 + boost · s).

    s is the share of u's friends who asked for i in the last slot.
    """

    weight: Array  # [item]: 0 outside `first` to `last`
    first: int
    last: int
    category: Array  # [item]
    liking: Array  # [user, category]
    boost: float
    graph: Friendships
    recent: Asks


def asks_of(users: Array, items: Array, user_count: int) -> Asks:
    pairs = np.unique(users.astype(np.int64) << 32 | items)
    return Asks(np.searchsorted(pairs >> 32, np.arange(user_count + 1)), pairs & 0xFFFFFFFF)


class Demand:
    def __init__(self, config: Config, facts: Facts, homes: Array, rng: np.random.Generator) -> None:
        """`homes` is where users start: those of one sector are somewhat alike."""
        self.config = config
        self.facts = facts
        self.category = facts.genres.argmax(axis=1)
        ranking, liking = rng.spawn(2)
        appeal = ranking.standard_normal(config.creators)[facts.creator] + ranking.standard_normal(len(facts.creator))
        rank = 1 + np.floor(config.items * ndtr(-appeal / np.sqrt(2)))
        rank[: config.items] = 1 + np.argsort(np.argsort(-appeal[: config.items]))
        self.base = rank**-config.zipf_exponent

        gender, age, occupation = facts.profile.T
        sector = (np.arctan2(homes[:, 1], homes[:, 0]) / (2 * np.pi) % 1 * 6).astype(int) % 6
        groups = [gender, np.minimum(age * 4, 3), np.rint(occupation * (OCCUPATIONS - 1)), sector, np.arange(len(age))]
        effects = [liking.standard_normal((int(g.max()) + 1, config.categories))[g.astype(int)] for g in groups]
        self.liking = np.exp(config.taste * np.sum(effects, axis=0) / np.sqrt(len(effects)))

    def law(self, slot: int, recent: Asks) -> Law:
        config = self.config
        first = whole(slot * config.new_items_per_slot)
        live = slice(first, first + config.items)
        weight = np.zeros(len(self.base))
        weight[live] = self.base[live] * (1 + (slot - self.facts.born[live]) / config.ageing_slots) ** -config.ageing
        boost = float(config.social_boost)
        return Law(weight, first, live.stop, self.category, self.liking, boost, self.facts.graph, recent)


@compiled
def boosted(law: Law, user: int, items: Array, extras: Array) -> int:
    """List the items that the user's friends just asked for, each with the weight that this adds. Says how many."""
    weight, _, _, category, liking, boost, (start, source), (asks_start, asked) = law
    count = 0
    for friend in source[start[user] : start[user + 1]]:
        for item in asked[asks_start[friend] : asks_start[friend + 1]]:
            items[count] = item
            extras[count] = weight[item] * liking[user, category[item]] * boost / (start[user + 1] - start[user])
            count += 1
    return count


@compiled
def by_category(law: Law) -> tuple[Array, Array, Array]:
    """The live items grouped by category, where each group starts, and the running sum of weights before each."""
    category = law.category
    weight = law.weight
    start = np.zeros(law.liking.shape[1] + 1, np.int64)
    start[1:] = np.cumsum(np.bincount(category[law.first : law.last], minlength=len(start) - 1))
    free = start.copy()
    order = np.empty(law.last - law.first, np.int64)
    for item in range(law.first, law.last):
        order[free[category[item]]] = item
        free[category[item]] += 1
    running = np.zeros(len(order) + 1)
    running[1:] = np.cumsum(weight[order])
    return order, start, running


@compiled
def draw(law: Law, users: Array, uniform: Array) -> Array:
    """An item for each request: from the plain law's categories, or from what friends add to it."""
    order, start, running = by_category(law)
    masses = running[start[1:]] - running[start[:-1]]
    liking = law.liking
    chosen = np.empty(len(users), np.int32)
    items = np.empty(len(law.recent.item), np.int64)
    extras = np.empty(len(law.recent.item))
    for request, user in enumerate(users):
        count = boosted(law, user, items, extras)
        total = extras[:count].sum()
        for kind, mass in enumerate(masses):
            total += mass * liking[user, kind]
        left = uniform[request] * total
        chosen[request] = order[-1]
        for i in range(count + len(masses)):
            kind = i - count
            part = extras[i] if kind < 0 else masses[kind] * liking[user, kind]
            if left < part:
                if kind < 0:
                    chosen[request] = items[i]
                else:
                    place = np.searchsorted(running, running[start[kind]] + left / liking[user, kind], side="right")
                    chosen[request] = order[min(place, start[kind + 1]) - 1]
                break
            left -= part
    return chosen
