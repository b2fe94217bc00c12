"""One episode's requests and their summed delay, split in several ways. Its size does not grow with the episode."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from satcache_env import Array, World
from satcache_env.core.outcomes import Causes
from satcache_eval.rollout import Watcher

STRETCHES = 12
LEAST_REQUESTS = (10_000, 1000, 100, 10, 2, 1)  # of an item in each class of popularity
BATCH_REQUESTS = 1 << 14  # NumPy takes as long over a few requests as over many


class Totals(NamedTuple):
    """The requests of each part, and their summed delay."""

    names: Sequence[str]
    requests: Array
    delay_ms: Array


class Account(NamedTuple):
    """
    Attributes:
        by: The totals under each way of splitting. Every request has each cause.
        source_causes_ms: [source, cause], summed; all 0 in a world that has no causes.
        stretch_ends: [stretch + 1]: the step before the first stretch of time, and the last step of each.
        demand: A hash of how often each item was asked for.
    """

    by: dict[str, Totals]
    source_causes_ms: Array
    stretch_ends: tuple[int, ...]
    demand: str


class Accountant(Watcher):
    """It leaves out the warm-up, as the metrics do."""

    def __init__(self, world: World) -> None:
        self.watched = world

    def after_reset(self) -> None:
        self.world = world = self.watched.unwrapped
        stretches = min(STRETCHES, world.max_cycles - world.warmup_steps)
        self.stretch_ends = np.linspace(world.warmup_steps, world.max_cycles, stretches + 1).round().astype(int)
        self.sums = {  # each is [2, part]: the requests, and their delay
            "source": np.zeros((2, len(world.source_names))),
            "time": np.zeros((2, stretches)),
            "item": np.zeros((2, world.contract.items)),
            "place": np.zeros((2, len(world.place_names))),
        }
        self.source_causes_ms = np.zeros((len(world.source_names), len(Causes._fields)))
        self.waiting: list[dict[str, Array]] = []
        self.waiting_steps: list[int] = []
        self.waiting_requests = 0

    def after_step(self, rewards: Array) -> None:
        world = self.world
        served = world.outcomes()
        if not served.measured:
            return
        columns = {"source": served.source, "item": served.item, "delay_ms": served.delay_ms}
        if world.place_names:
            columns["place"] = world.request_places()
        if world.has_causes:
            columns |= world.causes()._asdict()
        self.waiting.append(columns)
        self.waiting_steps.append(world.cycle)
        self.waiting_requests += len(served.item)
        if self.waiting_requests >= BATCH_REQUESTS:
            self._add_up()

    def _add_up(self) -> None:
        if not self.waiting:
            return
        columns = {key: np.concatenate([step[key] for step in self.waiting]) for key in self.waiting[0]}
        stretch = np.searchsorted(self.stretch_ends[1:], self.waiting_steps)
        columns["time"] = stretch.repeat([len(step["item"]) for step in self.waiting])
        for key in self.sums.keys() & columns.keys():
            requests, delay_ms = self.sums[key]
            requests += np.bincount(columns[key], minlength=len(requests))
            delay_ms += np.bincount(columns[key], columns["delay_ms"], len(requests))
        if self.world.has_causes:
            for sums_ms, cause in zip(self.source_causes_ms.T, Causes._fields, strict=True):
                sums_ms += np.bincount(columns["source"], columns[cause], len(sums_ms))
        self.waiting = []
        self.waiting_steps = []
        self.waiting_requests = 0

    def findings(self) -> dict[str, Any]:
        self._add_up()
        world = self.world
        ends = self.stretch_ends.tolist()
        by = {}
        if world.has_causes:
            requests = np.full(len(Causes._fields), self.sums["time"][0].sum())
            by["cause"] = Totals(Causes._fields, requests, self.source_causes_ms.sum(axis=0))
        by["source"] = Totals(world.source_names, *self.sums["source"])
        by["time"] = Totals(_stretch_names(ends), *self.sums["time"])
        if world.place_names:
            by["place"] = Totals(world.place_names, *self.sums["place"])
        by["popularity"] = _by_popularity(*self.sums["item"])
        demand = hashlib.sha256(self.sums["item"][0].tobytes()).hexdigest()
        return {"account": Account(by, self.source_causes_ms, tuple(ends), demand)}


def _stretch_names(ends: Sequence[int]) -> list[str]:
    return [f"steps {before + 1} to {last}" if last > before + 1 else f"step {last}" for before, last in pairwise(ends)]


def _by_popularity(requests: Array, delay_ms: Array) -> Totals:
    """From each item's figures. Its class follows from its requests in this episode."""
    asked = requests > 0
    kind = np.digitize(requests[asked], LEAST_REQUESTS)
    ranges = [f"{least:,} to {above - 1:,}" for above, least in pairwise(LEAST_REQUESTS[:-1])]
    counts = [f"{LEAST_REQUESTS[0]:,} or more times", *(f"{text} times" for text in ranges), "once"]
    names = [f"items asked for {text}" for text in counts]
    return Totals(names, *(np.bincount(kind, values[asked], len(names)) for values in (requests, delay_ms)))
