"""The critic for leo_cdn, where a write has a lasting cost and gateways congest. It has three parts.

Items: what one copy will save the team, learned by temporal differences. A cohort of pairs of a satellite and one of
its candidates is followed for `return_slots`, whether or not the item is stored, and its savings are the reward.

Writes: their price is the Lagrange multiplier of the write limit, which rises while satellites run short.

Routing: a slot's queueing is a known function of all satellites' splits, and the actor descends its gradient.
"""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents.learners.actor_critic import ActorCritic, CriticMethod
from satcache_agents.learners.base import below, prefixed
from satcache_agents.learners.fitted_value.actor import PER_RATE, CdnActor, Worth
from satcache_agents.learners.replay import Replay, Transition
from satcache_env import Contract, SatCacheWarning
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.interface import (
    KNEE,
    ROUTES,
    UNITS,
    Capacities,
    Simulator,
    allowance,
    along_routes,
    cost_ms,
    marginal_cost_ms,
)

FOLLOWED = 8  # pairs for each satellite in a cohort
BATCH = 768  # pairs in an update
SAMPLE_EVERY = 3  # slots between looks at a cohort's savings, which change slowly
RECENT_SLOTS = 100  # kept for routing; older ones would be of another policy's loads
PRICE_RATE = 0.01
FEW_FULL = 0.25  # if a smaller share of the caches is full after the warm-up, the price keeps them empty


class Counter(nn.Module):
    updates: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("updates", torch.zeros(()))


class ScarceWrites(CriticMethod):
    def __init__(self, learner: ActorCritic, world: Simulator) -> None:
        super().__init__(learner, world)
        self.network = Worth(self.config.critic_hidden)
        self.averages = Counter()
        self.settings = world.contract.settings
        self.capacities = world.capacities
        self.cohort: Transition = {}
        self.routed = Replay(RECENT_SLOTS)
        # An episode's first cohort is empty, as nothing has been requested yet, and its end cuts off the last.
        if world.max_cycles <= 2 * self.config.return_slots:
            message = (
                f"fitted_value will learn nothing, as an episode of {world.max_cycles} slots is too short to follow an "
                f"item for return_slots={self.config.return_slots}; raise max_cycles above "
                f"{2 * self.config.return_slots}, or lower agent.return_slots"
            )
            warnings.warn(message, SatCacheWarning, stacklevel=2)

    @staticmethod
    def new_actor(contract: Contract, config: Any) -> nn.Module:
        actor = CdnActor(contract, config.hidden, config.thrift, config.patience)
        actor.suit(contract, config)
        return actor

    def enter_world(self, world: Simulator) -> None:
        self.learner.actor.suit(world.contract, self.config)
        self.settings = world.contract.settings
        self.capacities = world.capacities

    def begin(self, world: Simulator, rng: np.random.Generator) -> None:
        config = self.config
        age = world.cycle % self.config.return_slots
        if age == 0:
            if self.cohort and world.cycle:
                self._finish_cohort(world)
            self._start_cohort(world, rng)
        if age % SAMPLE_EVERY == 0:
            cohort = self.cohort
            slots = min(SAMPLE_EVERY, config.return_slots - age)
            saved_ms = world.marginal_savings(cohort["satellite"], cohort["item"])
            saved_ms = saved_ms[:, 0] if self.settings.reward == "own" else saved_ms.sum(axis=1)
            # Worth is on the scale of the rate features: requests a minute, by the delay that each saves.
            rate = saved_ms * (60 / self.settings.slot_s) / (4 * max(self.settings.origin_ms, 1))
            worth = PER_RATE * rate * UNITS / world.sizes(cohort["item"])
            cohort["earned"] = cohort["earned"] + config.discount**age * (1 - config.discount**slots) * worth

    def _start_cohort(self, world: Simulator, rng: np.random.Generator) -> None:
        satellite, row = np.nonzero(world.items >= 0)
        chosen = np.sort(rng.permutation(len(row))[: FOLLOWED * len(world.items)])
        satellite = satellite[chosen]
        row = row[chosen]
        self.cohort = {"satellite": satellite, "row": row, "item": world.items[satellite, row]}
        self.cohort |= {"before": world.describe(world.items)[satellite, row], "earned": np.zeros(len(row))}
        self.cohort["seen"] = world.observations[satellite, row]  # as the actor sees it, which may be less

    def _finish_cohort(self, world: Simulator) -> None:
        cohort = self.cohort
        items = np.full_like(world.items, -1)
        places = cohort["satellite"], cohort["row"]
        items[places] = cohort["item"]
        if len(cohort["item"]):
            kept = {key: cohort[key].astype(np.float32) for key in ("before", "seen", "earned")}
            self.learner.replay.add(kept | {"after": world.describe(items)[places]})

    def collect(self, world: Simulator, actions: Array, rng: np.random.Generator) -> Array:
        gateways = world.observations[:, :ROUTES]
        written = world.paid_writes()
        empty = world.local_state.empty
        rewards = world.step(actions)
        if self.settings.routing == "agent":
            self.note_routing(world, gateways)
        if self.settings.caching == "agent" and self.averages.updates > self.config.actor_delay:
            self._reprice(world, world.paid_writes() - written, empty)
        return rewards

    def _reprice(self, world: Simulator, written: Array, empty: Array) -> None:
        """Dual ascent, toward full caches that use their allowance and keep half a bucket in hand.

        Caches that are still filling say nothing about the price, unless it is so high that they never fill.
        """
        refill, _ = allowance(self.settings)
        living = world.living()
        counted = living & (empty * self.settings.capacity_items < 2)
        if world.cycle > world.warmup_steps and counted.sum() < FEW_FULL * living.sum():
            counted = living
        if counted.any() and refill:
            overspending = np.clip(written[counted].mean() / refill - 1, -1, 3)
            excess = overspending + 1 - 2 * world.local_state.tokens[counted].mean()
            self.learner.actor.log_price += PRICE_RATE * max(self.learner.fade, 0.2) * counted.mean() * excess

    def note_routing(self, world: Simulator, gateways: Array) -> None:
        """The queueing on laser links is kept as its slope, since they are lightly loaded."""
        served = world.served
        capacities = self.capacities
        assert served
        routes = served.network.routes
        active = served.ground > 0
        misses = np.bincount(served.fetches.server[served.fetches.from_the_ground], minlength=len(active))
        felt_ms = cost_ms if self.settings.reward == "own" else marginal_cost_ms
        at_links_ms = felt_ms(served.loads.link / capacities.link, capacities.queueing_ms, capacities.timeout_ms)
        on_links_ms = along_routes(routes, at_links_ms, 0 * capacities.gateway)
        route_ms = np.where(routes.gateway >= 0, routes.ms + on_links_ms, 0)
        slot = {"gateways": gateways, "misses": misses, "ground": served.ground, "route_ms": route_ms}
        if misses.any():
            kept = {key: rows[active] for key, rows in (slot | {"gateway": routes.gateway}).items()}
            self.routed.add(kept | self.present_capacities())

    def present_capacities(self) -> Transition:
        """To store with a slot, since a later world may have others."""
        link, gateway, queueing_ms, timeout_ms, downlink = self.capacities
        return {"gateway_rates": gateway, "other_capacities": np.array([link, queueing_ms, downlink, timeout_ms])}

    def capacities_in(self, slot: Transition) -> Capacities:
        """What a slot of an earlier release's run lacks is as in the present world."""
        names = ("link", "queueing_ms", "downlink", "timeout_ms")
        stored = dict(zip(names, map(float, slot.get("other_capacities", ())), strict=False))
        return self.capacities._replace(gateway=slot.get("gateway_rates", self.capacities.gateway), **stored)

    def loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        rows = self._some(transition, rng)
        with torch.no_grad():
            later = self.learner.target_critic(rows["after"])
            target = rows["earned"] + self.config.discount**self.config.return_slots * later
        return self._deviance(self.network(rows["before"]), target)

    def actor_loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        """A soft choice among items is best when their scores are the critic's values, so they are fitted to those."""
        rows = self._some(transition, rng)
        with torch.no_grad():
            values = self.network(rows["before"])
        loss = self._deviance(self.learner.actor.worth(rows["seen"]), values)
        if self.routed:
            loss = loss + self._routing_delay(self.routed.sample(rng, 1)[0]) / max(self.settings.origin_ms, 1)
        return loss

    def _some(self, transition: Transition, rng: np.random.Generator) -> dict[str, Tensor]:
        """Rows of this cohort and of three more, so that a batch spans several times of day."""
        cohorts = [transition, *self.learner.replay.sample(rng, 3)]
        chosen = [rng.integers(len(one["earned"]), size=BATCH // len(cohorts)) for one in cohorts]
        parts = list(zip(cohorts, chosen, strict=True))
        return {key: self.learner.tensor(np.concatenate([one[key][rows] for one, rows in parts])) for key in transition}

    @staticmethod
    def _deviance(estimate: Tensor, target: Tensor) -> Tensor:
        """Least at the targets' mean, as a squared error is, but relative, so that hot items do not dominate."""
        ratio = (target + 0.1) / (estimate + 0.1)
        return (ratio - ratio.log() - 1).mean()

    def _routing_delay(self, slot: Transition) -> Tensor:
        """The mean delay of a slot's misses, had all satellites split them as the actor now would."""
        rows = {key: self.learner.tensor(value) for key, value in slot.items()}
        capacities = self.capacities_in(slot)
        rates = capacities.gateway
        split = self.learner.actor.split(rows["gateways"])
        gateway = rows["gateway"].long().clamp(min=0)
        flows = (split * rows["ground"][:, None]).flatten()
        load = flows.new_zeros(len(rates)).index_add(0, gateway.flatten(), flows) / self.learner.tensor(rates)
        load = load.detach() if self.settings.reward == "own" else load  # a selfish satellite ignores the others' wait
        below_knee = load.clamp(max=KNEE)
        wait = below_knee / (1 - below_knee) + (load.clamp(max=1) - below_knee) / (1 - KNEE) ** 2
        dropped = 1 - 1 / load.clamp(min=1)
        route_ms = rows["route_ms"] + (capacities.queueing_ms * wait + capacities.timeout_ms * dropped)[gateway]
        delay_ms = (rows["misses"] * (split * route_ms).sum(1)).sum() / rows["misses"].sum()
        return delay_ms / (1 + delay_ms.detach() / 100)  # so that one overloaded slot does not throw the actor

    def state(self) -> dict[str, Array]:
        return prefixed("cohort", self.cohort) | prefixed("routed", self.routed.state())

    def restore(self, state: dict[str, Array]) -> None:
        self.cohort = below("cohort", state)
        self.routed.restore(below("routed", state))
