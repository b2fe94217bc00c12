"""A sweep's file, and the cells that it stands for."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field

from satcache_agents.policy import checked_source
from satcache_agents.registry import BASELINES, LEARNERS, is_built_in
from satcache_agents.resolve import stored_tuning, tuning_folder
from satcache_agents.tuned_folder import read_tuning
from satcache_env import SatCacheError, Task
from satcache_env.caching.eviction import EVICTIONS, users_eviction
from satcache_env.core.seeds import FIRST_TRAINING_SEED
from satcache_env.core.settings import Settings, typed_path, validate
from satcache_env.files.settings_file import beside, read_settings
from satcache_env.plugins import load_plugins, plugin_hashes
from satcache_env.provenance import input_hashes
from satcache_env.registry import BUILT_IN as BUILT_IN_SCENARIOS
from satcache_env.registry import find, quiet_task
from satcache_env.shaping.registry import REWARDS
from satcache_eval.labels import labelled
from satcache_eval.results import BOUND
from satcache_eval.rollout import prepared_for
from satcache_train.plan import Request
from satcache_train.tuning.tuner import Tuner

MOST_CELLS = 100_000


class SweepFile(Settings):
    scenario: str
    preset: str = "default"
    plugins: list[str] = Field(default_factory=list)
    policies: list[str] = Field(default_factory=list)
    learners: list[str] = Field(default_factory=list)
    tune: list[str] = Field(default_factory=list)
    generations: int = Field(10, ge=1, le=MOST_CELLS)
    training_seeds: int = Field(3, ge=1, le=MOST_CELLS)
    seeds: int = Field(10, ge=1, le=MOST_CELLS)
    first_seed: int = Field(0, ge=0, le=FIRST_TRAINING_SEED - MOST_CELLS)
    bound: bool = True
    settings: dict[str, Any] = Field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    agent: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Cell:
    """One policy, or one training run, at one point of the grid, on all the benchmark's seeds."""

    point: dict[str, Any]
    task: Task
    name: str
    spec: str | None  # a policy that needs no training
    seeds: range
    key: str  # a hash of everything that decides the results
    training_seed: int | None = None
    agent_settings: dict[str, Any] | None = None
    learner: str | None = None  # `name` may be a variant's
    learns_from: str = ""
    arguments: Mapping[str, Any] | None = None  # the constants of an earlier tuning
    generations: int = 0  # for which it is first tuned at this point

    @property
    def label(self) -> str:
        run = [] if self.training_seed is None else [f"training seed {self.training_seed}"]
        return ", ".join([self.name, *(f"{key}={value}" for key, value in self.point.items()), *run])


def read_sweep(path: Path) -> tuple[SweepFile, list[Cell]]:
    """Every cell is checked here, before any of them runs."""
    plan = validate(SweepFile, read_settings(path), f"{path}: key")
    load_plugins(path.parent / typed_path(name) if name.endswith(".py") else name for name in plan.plugins)
    plan = plan.model_copy(update={"policies": _with_tuned(plan.policies, plan.tune)})
    names = [*plan.policies, *plan.learners]
    if not set(plan.variants).isdisjoint(plan.policies) or set(plan.variants) - set(plan.learners):
        raise SatCacheError(f"{path}: each table under variants must be named in learners, and not in policies")
    if not names or len(set(plan.policies)) + len(set(plan.learners)) < len(names) or BOUND in names:
        raise SatCacheError(f"{path} must list policies or learners, each once; the bound is neither")
    nested = plan.grid.get("agent") if isinstance(plan.grid.get("agent"), dict) else None
    axes = {key: values for key, values in plan.grid.items() if values is not nested}
    axes |= {f"agent.{key}": values for key, values in (nested or {}).items()}
    count = len(plan.policies) + 1 + len(plan.learners) * plan.training_seeds
    for key, values in axes.items():
        if not isinstance(values, list) or not values or len(set(map(str, values))) < len(values):
            raise SatCacheError(f"{path}: grid.{key} must be a list of different values, such as [100, 200]")
        count *= len(values)
    if count > MOST_CELLS:
        raise SatCacheError(f"{path} has {count:,} cells, over the limit of {MOST_CELLS:,}; split it")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    return plan, [cell for point in points for cell in _cells(path, plan, point)]


def _is_tuned(entry: str, tune: Collection[str]) -> bool:
    """`tune` names a row: by its label, or as it is listed."""
    return entry in tune or labelled(entry)[0] in tune


def _with_tuned(policies: list[str], tune: list[str]) -> list[str]:
    """A policy to tune gets a row, whether or not it is listed too."""
    return policies + [name for name in tune if not any(_is_tuned(entry, [name]) for entry in policies)]


def _runs_plugins(task: Task) -> bool:
    settings = task.settings.model_dump()
    return bool(
        task.scenario.name not in BUILT_IN_SCENARIOS
        or any(settings.get(key) for key in ("features", "demand", "metrics"))
        or settings.get("reward") in REWARDS
        or users_eviction(str(settings.get("caching")))
    )


def _cells(path: Path, plan: SweepFile, point: dict[str, Any]) -> Iterator[Cell]:
    varied = {key.removeprefix("agent."): value for key, value in point.items() if key.startswith("agent.")}
    settings = beside(
        path,
        find(plan.scenario).settings,
        plan.settings | {k: v for k, v in point.items() if not k.startswith("agent.")},
    )
    task = quiet_task(plan.scenario, settings.pop("preset", plan.preset), settings)
    contract = task.world().contract
    seeds = range(plan.first_seed, plan.first_seed + plan.seeds)
    dumped = task.settings.model_dump(mode="json")
    point = {
        key: dumped[key] if key in dumped and key not in task.settings.input_files() else value
        for key, value in point.items()
    }
    # Changes from the preset, not all settings, so that a release that adds a setting still finds finished cells.
    common = [plan.scenario, task.preset, task.changes() | input_hashes(task.settings), list(seeds)]

    def key(*own: Any, agent: str | None = None) -> str:
        """What comes from a plug-in is known by the plug-ins' hashes too."""
        registered = agent in {*BASELINES, *LEARNERS, *EVICTIONS}
        of_plugins = (registered and not is_built_in(agent)) or _runs_plugins(task)
        code = [plugin_hashes()] if of_plugins else []
        return hashlib.sha256(json.dumps([*common, *own, *code], sort_keys=True).encode()).hexdigest()[:16]

    used = []  # the settings of every cell's world
    labels = {BOUND, *plan.learners}
    for entry in plan.policies:
        label, name = (entry, entry) if (path.parent / entry).exists() else map(str, labelled(entry))
        source = name.rpartition(":")[0] if name.rpartition(":")[0].endswith(".py") else name
        local = name not in (*BASELINES, *LEARNERS, *EVICTIONS) and (
            source.endswith(".py") or (path.parent / name).is_dir()
        )
        spec = str(path.parent.resolve() / typed_path(name)) if local else name
        world, policy, resolved, _ = prepared_for(task, spec)
        used.append(world.contract.settings)
        facts: dict[str, Any] = resolved.origin() | {"factory": name}
        if name in LEARNERS:  # so that cells which were stored under a learner's old name keep their keys
            facts["checkpoint"]["agent"] = name
        label = f"{label} (shipped)" if label in plan.learners else label
        if label in labels:
            raise SatCacheError(f"{path}: two rows would be named {label!r}; give each policy a label of its own")
        labels.add(label)
        cell = Cell(point, task, label, spec, seeds, key(name, facts, agent=name))
        if folder := tuning_folder(spec):  # workers get what it stands for
            stored = stored_tuning(folder, read_tuning(folder), contract)
            cell = replace(cell, spec=stored.spec, arguments=stored.arguments, key=key(facts, agent=stored.spec))
        learns_from = checked_source(policy.learns_from)
        if _is_tuned(entry, plan.tune):
            start = Tuner(task, spec).start
            cell = replace(cell, generations=plan.generations, key=key(cell.key, start, plan.generations))
            learns_from = learns_from or "tuning"
        yield replace(cell, learns_from=learns_from)
    for label, seed in product(plan.learners, range(plan.training_seeds)):
        variant = dict(plan.variants.get(label, {}))
        name = str(variant.pop("learner", label))
        changes = variant.pop("agent", None) or {}
        shared = {key: value for key, value in plan.agent.items() if key not in LEARNERS}
        own = plan.agent.get(name) or {}
        if not isinstance(own, dict) or not isinstance(changes, dict):
            raise SatCacheError(
                f"{path}: agent.{name}, and a variant's agent, must be tables of the learner's settings"
            )
        given = settings | beside(path, type(task.settings), variant)
        asked = shared | own | varied | changes
        trained = Request(plan.scenario, name, task.preset, given, asked, seed, shared=settings.keys() - variant).plan()
        used.append(trained.task.settings)
        chosen = trained.config.model_dump(mode="json")
        own_world = [trained.task.changes()] * bool(variant)
        cell_key = key(name, {k: chosen[k] for k in asked}, seed, *own_world, agent=name)
        source = LEARNERS[name].load().learning_source(contract)
        yield Cell(point, trained.task, label, None, seeds, cell_key, seed, chosen, name, source)
    task.warn_of_idle(settings, used)
    if plan.bound:
        yield Cell(point, task, BOUND, None, seeds, key(BOUND))
