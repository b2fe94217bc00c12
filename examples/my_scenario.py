"""A whole small scenario: caches in a line, each of which may ask the two beside it.

satcache benchmark line --plugin examples/my_scenario.py --policies random,most_asked
satcache train line --agent mappo --plugin examples/my_scenario.py --steps 3000
"""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from satcache_agents import Policy, View, register_policy
from satcache_env import Array, Contract, Scenario, ScenarioSettings, Tally, World, both_ways, register_scenario

BESIDE_MS = 10
ORIGIN_MS = 50


class Config(ScenarioSettings):
    rewards: ClassVar = ("team",)  # add "difference" if the world defines difference_rewards()
    caches: int = Field(5, ge=1, le=1000, description="Caches in the line")
    items: int = Field(20, ge=1, le=1000, description="Items, each of which is a candidate")
    capacity_items: int = Field(3, ge=0, description="Items in each cache")
    max_cycles: int = Field(100, ge=1, description="Steps; in each, every cache gets one request")


class Line(World):
    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        agents = tuple(f"cache_{i}" for i in range(config.caches))
        features = ("valid", "cached", "share", "beside")
        items = config.items
        self.contract = Contract("line", preset, config, agents, items, features, "scores", config.max_cycles, items, 1)

    def _start(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        shape = (self.config.caches, self.config.items)
        weights = 1 / (1 + self.rng.permutation(self.config.items))  # Zipf's law, over shuffled ids
        self.chances = weights / weights.sum()
        self.counts = np.zeros(shape)
        self.held = np.zeros(shape, bool)
        self.delays: list[Array] = []
        self._observe()

    def _advance(self, actions: Array) -> Array:
        self.held = (-actions).argsort(axis=1, kind="stable").argsort(axis=1) < self.config.capacity_items
        asked = np.arange(self.config.caches), self.rng.choice(self.config.items, self.config.caches, p=self.chances)
        self.delays.append(np.where(self.held[asked], 0, np.where(self._beside()[asked], BESIDE_MS, ORIGIN_MS)))
        self.counts[asked] += 1
        self._observe()
        return np.full(self.config.caches, 1 - self.delays[-1].mean() / ORIGIN_MS)

    def _beside(self) -> Array:
        padded = np.pad(self.held, ((1, 1), (0, 0)))
        return padded[:-2] | padded[2:]

    def _observe(self) -> None:
        shares = self.counts / max(len(self.delays), 1)
        valid = np.ones_like(self.held)
        self.observations = np.stack([valid, self.held, shares, self._beside()], axis=2).astype(np.float32)
        self.infos = {"valid": valid.astype(np.int8)}

    def edge_index(self) -> Array:
        return both_ways(np.arange(self.config.caches - 1), np.arange(1, self.config.caches))

    def state(self) -> Array:
        return np.array([self.cycle / self.max_cycles], np.float32)

    def metrics(self) -> dict[str, float]:
        delays = np.array(self.delays)
        return {"requests": delays.size, "hit_ratio": (delays < ORIGIN_MS).mean(), "delay_ms": delays.mean()}

    def draw(self, axes: Any) -> Tally:
        axes.plot(*np.nonzero(self.held.T), "s", label="cached")
        last = self.delays[-1] if self.delays else np.zeros(0)
        return Tally(len(last), (last < ORIGIN_MS).sum(), last.sum())


def bound(world: Line, seed: int) -> dict[str, float]:
    world.reset(seed)
    own, beside, rest = np.split(np.sort(world.chances)[::-1], np.array([1, 3]) * world.config.capacity_items)
    requests = world.config.caches * world.max_cycles
    delay_ms = beside.sum() * BESIDE_MS + rest.sum() * ORIGIN_MS
    return {"requests": requests, "hit_ratio": own.sum() + beside.sum(), "delay_ms": delay_ms}


class MostAsked(Policy):
    """Keeps what its own users have asked for most."""

    def act(self, view: View) -> Array:
        return view.feature("share")


NOTE = "The bound lets each cache arrange itself and both neighbours for its own users, under the true popularity."
register_scenario(
    "line", Scenario("line", "Caches in a line", Config, {"default": {}}, Line, bound, lambda _: NOTE, "random")
)
register_policy("most_asked", MostAsked, scenarios=["line"])
