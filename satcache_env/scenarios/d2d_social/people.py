"""Who the users are, what the items are, and who influences whom: drawn by the seed, or read from users' tables."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.d2d_social.config import Config

if TYPE_CHECKING:
    from satcache_env.readers import Trace

OCCUPATIONS = 8


class Friendships(NamedTuple):
    """User u is influenced by source[start[u] : start[u + 1]], all equally."""

    start: Array
    source: Array

    def followers(self) -> Array:
        """The influenced user of each edge."""
        return np.arange(len(self.start) - 1).repeat(np.diff(self.start))


class Facts(NamedTuple):
    """What the network may know. None of it tells an item's true popularity."""

    profile: Array  # [user, 3]: gender, age and occupation, each in [0, 1]
    graph: Friendships
    genres: Array  # [item, category]: each row adds up to 1
    creator: Array  # [item]
    born: Array  # [item]: the slot in which it appears; negative for those there at the start


def graph_of(edges: Array, users: int) -> Friendships:
    """From pairs [edge, 2] of a user and one who influences it."""
    edges = np.unique(edges[edges[:, 0] != edges[:, 1]].astype(np.int64), axis=0)
    return Friendships(np.searchsorted(edges[:, 0], np.arange(users + 1)), np.ascontiguousarray(edges[:, 1]))


def draw_facts(config: Config, items: int, rng: np.random.Generator) -> Facts:
    living, befriending, sorting, making = rng.spawn(4)
    users = config.users
    profile = living.random((users, 3))
    profile[:, 0], profile[:, 2] = profile[:, 0] < 0.5, profile[:, 2] * OCCUPATIONS // 1 / (OCCUPATIONS - 1)
    fame = befriending.lognormal(0, 2, users)
    sources = befriending.choice(users, users * config.friends_per_user, p=fame / fame.sum())
    graph = graph_of(np.column_stack([np.arange(users).repeat(config.friends_per_user), sources]), users)
    genres = np.eye(config.categories, dtype=np.float32)[sorting.integers(config.categories, size=items)]
    born = np.ceil((np.arange(items) + 1 - config.items) / (config.new_items_per_slot or np.inf) - 1e-9)
    return Facts(profile, graph, genres, making.integers(config.creators, size=items), born)


def read_facts(config: Config, trace: "Trace") -> Facts:
    """What the tables do not say is the same for everyone. An item is born when it is first asked for."""
    from satcache_env.readers import read_friends, read_items, read_users

    users = trace.user_count or config.users
    items = trace.item_count
    profile = read_users(config.user_table, trace) if config.user_table else np.full((users, 3), 0.5)
    edges = read_friends(config.friends, trace) if config.friends else np.zeros((0, 2), np.int64)
    unknown = np.ones((items, 1), np.float32), np.zeros(items, np.int64)
    genres, creator = read_items(config.item_table, trace) if config.item_table else unknown
    first = np.unique(trace.items, return_index=True)[1]
    born = np.pad(first, (0, items - len(first)), constant_values=len(trace)) // config.requests_per_slot
    return Facts(profile, graph_of(edges, users), genres, creator, born.astype(float))
