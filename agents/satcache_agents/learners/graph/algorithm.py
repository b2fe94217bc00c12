"""A graph network that routes, beside fitted values that cache. See docs/learners.md.

A slot's delay is a known function of all satellites' splits. The router descends the gradient of its logarithm on
stored slots, through the queues of gateways and links. Deployed, it needs only its neighbours' messages.
"""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents.learners.actor_critic import CriticMethod
from satcache_agents.learners.base import below, prefixed
from satcache_agents.learners.fitted_value.algorithm import FittedValue
from satcache_agents.learners.fitted_value.critic import ScarceWrites
from satcache_agents.learners.graph.actor import READ, GraphActor
from satcache_agents.learners.graph.config import GraphConfig
from satcache_agents.learners.replay import Replay, Transition
from satcache_env import Contract, World
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.interface import (
    ROUTE_FEATURES,
    ROUTES,
    Routes,
    Simulator,
    SlotTraffic,
    congestion,
    delay_gradient,
)

SKIPPED_SHARE = 0.5  # of the warm-up, in which the caches are too empty for a slot to be typical
RISING_SHARE = 0.02  # of the training, over which the router's learning rate rises from zero
LONGEST_GRADIENT = 1.0


class StoredSlots(ScarceWrites):
    """`fitted_value`'s critic of items. For routing, it keeps whole slots, which any split can be tried on."""

    def __init__(self, learner: "Graph", world: Simulator) -> None:
        super().__init__(learner, world)
        self.slots = Replay(math.ceil(self.config.stored_slots / self.config.parallel_worlds))
        self.columns = [learner.contract.feature_names.index(name) for name in READ]  # the others are not stored

    @staticmethod
    def new_actor(contract: Contract, config: GraphConfig) -> GraphActor:
        actor = GraphActor(contract, config)
        actor.suit(contract, config)
        return actor

    def collect(self, world: Simulator, actions: Array, rng: np.random.Generator) -> Array:
        self.edge_index = world.edge_index()
        return super().collect(world, actions, rng)

    def note_routing(self, world: Simulator, gateways: Array) -> None:
        served = world.served
        assert served
        fetched = world.last_traffic()
        if world.cycle <= SKIPPED_SHARE * world.warmup_steps or not fetched.misses.any():
            return
        routed_ms = congestion(served.network.routes, fetched, served.split, self.capacities).total_ms
        slot = {
            "rows": gateways[..., self.columns],
            "edge_index": self.edge_index.astype(np.int32),
            "other_ms": np.array([served.delay_ms.sum() - routed_ms]),  # which no split changes
        }
        self.slots.add(slot | served.network.routes._asdict() | fetched._asdict() | self.present_capacities())

    def routing_loss(self, slot: Transition) -> tuple[Tensor, float]:
        """A loss with the gradient of the log of the slot's delay, had the router split its misses; and that log."""
        learner = self.learner
        routes = Routes(*(slot[name] for name in Routes._fields))
        fetched = SlotTraffic(*(slot[name] for name in SlotTraffic._fields))
        rows = np.zeros((*routes.gateway.shape, len(learner.contract.feature_names)), np.float32)
        rows[..., self.columns] = slot["rows"]
        split = learner.actor.router(learner.tensor(rows), learner.tensor(slot["edge_index"]).long())
        congested = congestion(routes, fetched, split.detach().cpu().numpy().astype(float), self.capacities_in(slot))
        delay_ms = max(congested.total_ms + slot["other_ms"][0], 1)
        gradient = delay_gradient(fetched, congested) / delay_ms
        return (split * learner.tensor(gradient)).sum(), float(np.log(delay_ms))

    def state(self) -> dict[str, Array]:
        return super().state() | prefixed("slots", self.slots.state())

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.slots.restore(below("slots", state))


class Graph(FittedValue):
    Config = GraphConfig
    knows = "neighbours"
    when_varied: ClassVar = {**FittedValue.when_varied, "steps": 14_400, "eval_every": 7200, "parallel_worlds": 4}
    part: StoredSlots

    def __init__(self, world: World, config: GraphConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.optimisers["router"] = torch.optim.Adam(self.actor.router.parameters(), fused=True)

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        return {"features": ROUTE_FEATURES}

    @staticmethod
    def critic_for(contract: Contract) -> type[CriticMethod]:
        return StoredSlots

    def explore(self, world: World, rng: np.random.Generator) -> Tensor:
        """Neither part needs noise, as each learns what every other choice would have given."""
        actions = self.actor(self.tensor(world.observations), self.tensor(world.edge_index()))
        if self.config.noise:
            actions[:, ROUTES:] *= self.tensor(
                rng.lognormal(0, self.config.noise * self.fade, actions[:, ROUTES:].shape)
            )
        return actions

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        logged = super().learn(world, rng, progress)
        if not self.part.slots:
            return logged
        optimiser = self.optimisers["router"]
        rising = min(progress / RISING_SHARE, 1)
        optimiser.param_groups[0]["lr"] = self.config.router_learning_rate * rising * self.fade
        for slot in self.part.slots.sample(rng, self.config.router_updates):
            loss, logged["log_delay"] = self.part.routing_loss(slot)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.actor.router.parameters(), LONGEST_GRADIENT)
            optimiser.step()
        return logged
