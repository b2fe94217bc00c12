"""One episode as a few hundred moments. Each adds up some steps, and has a snapshot of the last of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from satcache_env import Array, SatCacheError, World
from satcache_env.core.outcomes import Circumstances
from satcache_env.core.snapshot import Snapshot
from satcache_eval.rollout import Watcher

MOST_MOMENTS = 240
MOST_VALUES = 1_100_000  # in one policy's snapshots, which is about 6 MB of a page


class Moment(NamedTuple):
    step: int  # the last
    requests: int
    hits: float
    delay_ms: float  # summed
    circumstances: Circumstances | None  # with the last step's hour, and the mean of each event
    snapshot: Snapshot | None


Timeline = list[Moment]


class Timekeeper(Watcher):
    """
    Args:
        first_step: By default the first after the warm-up.
        steps: How many; by default all that follow.
        every: The least number of steps in a moment. A long episode or a large world gets more.
    """

    def __init__(self, world: World, first_step: int | None = None, steps: int | None = None, every: int = 1) -> None:
        self.watched = world
        self.asked_for = first_step, steps
        self.every = every
        self.moments: Timeline = []
        self.steps: list[Moment] = []  # of the moment that is under way

    def after_reset(self) -> None:
        self.world = world = self.watched.unwrapped
        first_step, steps = self.asked_for
        self.first_step = world.warmup_steps + 1 if first_step is None else first_step
        if not 1 <= self.first_step <= world.max_cycles:
            raise SatCacheError(f"first_step must be from 1 to {world.max_cycles:,}, not {self.first_step}")
        self.last_step = min(self.first_step - 1 + (steps or world.max_cycles), world.max_cycles)

    @property
    def is_complete(self) -> bool:
        return self.world.cycle >= self.last_step

    def after_step(self, rewards: Array) -> None:
        world = self.world
        if not self.first_step <= world.cycle <= self.last_step:
            return
        if world.cycle == self.first_step:
            self.every = max(self.every, math.ceil((self.last_step - self.first_step + 1) / self._most_moments()))
        served = world.outcomes()
        totals = len(served.item), float(served.hit.sum()), float(served.delay_ms.sum())
        self.steps.append(Moment(world.cycle, *totals, world.circumstances(), None))
        if len(self.steps) == self.every or world.cycle == self.last_step:
            self.moments.append(_joined(self.steps, world.snapshot() if world.has_snapshots else None))
            self.steps = []

    def _most_moments(self) -> int:
        if not self.world.has_snapshots:
            return MOST_MOMENTS
        snapshot = self.world.snapshot()
        values = sum(len(marks.names) * (len(marks.facts) + 4) for marks in snapshot.marks)
        values += sum(6 * len(lines.starts) for lines in snapshot.lines)
        return int(np.clip(MOST_VALUES // values, 2, MOST_MOMENTS))

    def findings(self) -> dict[str, Any]:
        return {"timeline": self.moments}


def _joined(steps: Timeline, snapshot: Snapshot | None) -> Moment:
    circumstances = steps[-1].circumstances
    if circumstances and len(steps) > 1:
        events = [step.circumstances.events for step in steps if step.circumstances]
        means = {name: sum(one[name] for one in events) / len(events) for name in circumstances.events}
        circumstances = circumstances._replace(events=means)
    return Moment(
        step=steps[-1].step,
        requests=sum(step.requests for step in steps),
        hits=sum(step.hits for step in steps),
        delay_ms=sum(step.delay_ms for step in steps),
        circumstances=circumstances,
        snapshot=snapshot,
    )
