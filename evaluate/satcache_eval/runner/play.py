"""Running several policies on one seed so that its scene is worked out once.

The policies of a group take turns within one process. Users' code may keep its state in globals, as NumPy's legacy
generator does, and would then give other results beside more of the same. So a group has at most one such policy.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

from joblib import cpu_count

from satcache_env import Task, World
from satcache_env.core.lock_step import Episode, StepwiseBound

Member = TypeVar("Member")


def grouped(runs_users_code: Mapping[Member, bool], most: int, seeds: int, workers: int | None) -> list[list[Member]]:
    """As few groups of at most `most` as keep every process busy, given that each group runs once for each seed."""
    members = sorted(runs_users_code, key=lambda member: not runs_users_code[member])
    count = max(math.ceil(len(members) / most), sum(runs_users_code.values()), (workers or cpu_count()) // seeds)
    return [members[first::count] for first in range(min(count, len(members)))]


class Scenes:
    """Those of one group on one seed."""

    def __init__(self) -> None:
        self.leaders: list[World] = []

    def join(self, world: World) -> None:
        """Call it just before the world's reset."""
        if not any(world.unwrapped.share_scene(leader) for leader in self.leaders):
            self.leaders.append(world.unwrapped)


def bound_episode(task: Task, seed: int, scenes: Scenes) -> Episode[dict[str, float]]:
    if not isinstance(task.scenario.bound, StepwiseBound):
        return task.bound(seed)
    world = task.world().unwrapped
    scenes.join(world)
    return (yield from task.scenario.bound.episode(world, seed))
