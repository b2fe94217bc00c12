"""Policies on seeds. Those that can share a seed's scene take turns on it in one process, so it is worked out once."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from joblib import cpu_count

from satcache_agents.resolve import PolicySpec
from satcache_env import Contract, SatCacheError, Task, World
from satcache_env.core.lock_step import Episode, StepwiseBound, run_together
from satcache_env.core.ranges import ranges_of
from satcache_env.user_code import refusing_exit
from satcache_eval.rollout import Watcher, episode, prepared_for
from satcache_eval.runner.processes import run_jobs

Key = TypeVar("Key", bound=Hashable)
Watchers = Callable[[World, int], list[Watcher]]  # makes those of an episode, from its world and its seed
Tolerated = tuple[type[Exception], ...]  # the errors that end one episode, and not the whole run


@dataclass(frozen=True)
class Entrant:
    """A policy on a task, in a form that can be sent to another process.

    Attributes:
        spec: The policy, or None for the bound.
        usual: The contract of the task's own world, which spares each episode the building of that.
        most_sharing: How many worlds of this task may step on one scene.
    """

    task: Task
    spec: PolicySpec | None
    usual: Contract | None = None
    most_sharing: int = 1
    runs_users_code: bool = False
    watchers: tuple[Watchers, ...] = ()

    @classmethod
    def beside(cls, world: World, task: Task, spec: PolicySpec | None, runs_users_code: bool = False) -> "Entrant":
        """`world` is the task's own."""
        return cls(task, spec, world.contract, world.unwrapped.most_sharing, runs_users_code)


class Played(NamedTuple):
    """A finished episode. One that met a tolerated error has no metrics."""

    metrics: dict[str, float]
    cautions: tuple[str, ...] = ()
    error: Exception | None = None
    findings: Mapping[str, Any] = {}  # of its watchers


Finished = dict[tuple[Key, int], Played]  # by entrant and seed


def play(
    entrants: Mapping[Key, Entrant],
    seeds: Sequence[int],
    finished: Finished[Key],
    *,
    workers: int | None,
    label: str,
    progress: bool,
    tolerated: Tolerated = (),
) -> Finished[Key]:
    """The episodes that are not `finished` already. They start seed by seed, so that a faulty policy fails early."""
    calls = []
    for seed in seeds:
        due = {key: entrant for key, entrant in entrants.items() if (key, seed) not in finished}
        calls += [partial(play_together, group, seed, tolerated) for group in grouped(due, len(seeds), workers)]
    return {key: played for group in run_jobs(calls, workers, label, progress) for key, played in group.items()}


def grouped(entrants: Mapping[Key, Entrant], seeds: int, workers: int | None) -> list[dict[Key, Entrant]]:
    """For each task, as few groups as keep every process busy, given that each group runs once for each seed.

    Users' code may keep its state in globals, as NumPy's legacy generator does, and would then give other results
    beside more of the same. So a group has at most one such policy.
    """
    by_task: dict[int, list[Key]] = {}
    for key in sorted(entrants, key=lambda key: not entrants[key].runs_users_code):
        by_task.setdefault(id(entrants[key].task), []).append(key)
    groups = []
    for keys in by_task.values():
        for_memory = math.ceil(len(keys) / min(entrants[key].most_sharing for key in keys))
        for_users_code = sum(entrants[key].runs_users_code for key in keys)
        for_the_cores = (workers or cpu_count()) // (seeds * len(by_task))
        count = min(max(for_memory, for_users_code, for_the_cores), len(keys))
        groups += [{key: entrants[key] for key in keys[first::count]} for first in range(count)]
    return groups


def play_together(group: Mapping[Key, Entrant], seed: int, tolerated: Tolerated = ()) -> Finished[Key]:
    """One episode of each of a group, in this process."""
    stage = Stage(next(iter(group.values())), seed)
    episodes = [_guarded(stage.episode_of(one), f"policy {key}, seed {seed}", tolerated) for key, one in group.items()]
    return {(key, seed): played for key, played in zip(group, run_together(episodes), strict=True)}


def _guarded(running: Episode[Played], label: str, tolerated: Tolerated) -> Episode[Played]:
    try:
        with refusing_exit():
            return (yield from running)
    except tolerated as error:
        return Played({}, error=error)
    except SatCacheError as error:
        raise SatCacheError(f"{label}: {error}") from error


@dataclass
class _Leading(Watcher):
    """Others may follow a world once its reset has succeeded."""

    world: World
    leaders: list[World]

    def after_reset(self) -> None:
        self.leaders.append(self.world)


class Stage:
    """One task on one seed, with the scenes that its episodes have begun."""

    def __init__(self, entrant: Entrant, seed: int) -> None:
        self.task = entrant.task.drawn(seed)
        self.seed = seed
        self.usual = None if ranges_of(entrant.task.settings) else entrant.usual
        self.leaders: list[World] = []

    def episode_of(self, entrant: Entrant) -> Episode[Played]:
        if entrant.spec is None:
            return Played((yield from self._bound()))
        prepared = prepared_for(self.task, entrant.spec, self.usual)
        self.usual = prepared.usual
        world = prepared.world
        watchers = [watcher for make in entrant.watchers for watcher in make(world, self.seed)]
        if not self._follows_a_leader(world.unwrapped):
            watchers.append(_Leading(world.unwrapped, self.leaders))
        with ExitStack() as stack:
            for watcher in watchers:
                stack.callback(watcher.close)
            metrics = yield from episode(world, prepared.policy, self.seed, watchers)
        findings = {name: found for watcher in watchers for name, found in watcher.findings().items()}
        return Played(metrics, world.unwrapped.cautions, findings=findings)

    def _bound(self) -> Episode[dict[str, float]]:
        bound = self.task.scenario.bound
        if not isinstance(bound, StepwiseBound):
            return self.task.bound(self.seed)
        world = self.task.world().unwrapped
        self._follows_a_leader(world)
        return (yield from bound.episode(world, self.seed))

    def _follows_a_leader(self, world: World) -> bool:
        return any(world.share_scene(leader) for leader in self.leaders)
