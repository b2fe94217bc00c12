"""training.json: what a training run was asked to do. Resuming takes its settings from here."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from satcache_agents.registry import LEARNERS, is_built_in, lookup
from satcache_env import SatCacheError, SatCacheWarning, Task
from satcache_env.core.ranges import laid_over, ranges_of
from satcache_env.core.seeds import checked_seed
from satcache_env.core.settings import validate
from satcache_env.plugins import code_behind, plugin_hashes
from satcache_env.provenance import input_hashes, read_json, versions, write_json
from satcache_env.registry import family_of, find, is_outdated, offers_of, quiet_task
from satcache_env.sources import edited
from satcache_env.stored import with_todays_learner
from satcache_eval.figures.series import PLAN, PLAN_VERSION
from satcache_train.identity import identity

_KEYS = ("scenario", "preset", "settings", "inputs", "agent", "agent_settings", "seed")
INTERFACES = {  # of the built-in learners that do not just score each candidate
    "mappo": ("compact", "candidates", "discrete"),
    "maddpg_joint": ("compact",),
    **dict.fromkeys(("dqn", "vdn", "qmix"), ("discrete", "candidates")),
}


@dataclass(frozen=True)
class TrainingPlan:
    task: Task
    agent: str
    config: Any  # the learner's own `LearnerConfig`
    seed: int
    was_outdated: bool = False  # whether it resumes a run of an earlier revision of the scenario

    @property
    def batch(self) -> int:
        """The worlds that one copy of the learner steps together."""
        return self.config.parallel_worlds if LEARNERS[self.agent].load().takes_batches else 1

    @property
    def copies(self) -> int:
        """Of the learner. Several are averaged."""
        return self.config.parallel_worlds // self.batch

    def record(self) -> dict[str, Any]:
        """The run's identity. It has all the settings, since resuming takes them from here."""
        return identity(
            self.task,
            code_behind([self.agent]),
            settings=self.task.settings.model_dump(mode="json"),
            inputs=input_hashes(self.task.settings),
            agent=self.agent,
            agent_settings=self.config.model_dump(mode="json"),
            seed=self.seed,
        )


def write_plan(folder: Path, record: Mapping[str, Any]) -> None:
    about = {"format_version": PLAN_VERSION, **record, "plugins": plugin_hashes(), "versions": versions()}
    write_json(folder / PLAN, about)


def _check_fit(name: str, kind: Any, task: Task) -> None:
    settings: Any = task.settings
    interface = getattr(settings, "interface", "candidates")
    chooses = name == "maddpg_joint" and not offers_of(task.scenario.name).isdisjoint({"probes", "flight"})
    if is_built_in(name) and not chooses and interface not in INTERFACES.get(name, ("candidates",)):
        usual = INTERFACES.get(name, ("candidates",))[0]
        raise SatCacheError(f"{name} cannot train with interface={interface}; leave it at {usual}, or use mappo")
    if not kind.reads_rewards and (settings.reward != settings.own_reward or settings.reward == "marginal"):
        message = f"the setting reward={settings.reward} has no effect on {name}, which learns from each item's saving"
        warnings.warn(f"{message}; mappo and outside libraries use it", SatCacheWarning, stacklevel=2)


@dataclass(frozen=True)
class TrainingRequest:
    """What the user gave. None and missing keys mean the default, or when resuming, what the run had."""

    scenario: str
    agent: str
    preset: str | None
    settings: Mapping[str, Any]
    agent_settings: Mapping[str, Any]
    seed: int | None
    resuming: bool = False
    shared: Collection[str] = ()  # settings that are for other policies too, and so need have no effect on this run

    def plan(self) -> TrainingPlan:
        task = quiet_task(self.scenario, self.preset or "default", self.settings)
        kind = lookup(LEARNERS, "learner", self.agent, task.scenario.name)
        name = task.scenario.name
        by_scenario = kind.defaults_by_scenario(self.agent_settings)
        defaults = by_scenario.get(name, by_scenario.get(family_of(name), {}))
        if ranges_of(task.settings):
            defaults = {**defaults, **kind.when_varied}
        config = validate(kind.Config, {**defaults, **self.agent_settings}, f"{self.agent} setting")
        if not self.resuming:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # building the run gives them
                preferred = kind.settings_to_train_in(task.world().contract, config)
            task = task.changed(**{key: value for key, value in preferred.items() if key not in self.settings})
        task.warn_of_idle({key: value for key, value in self.settings.items() if key not in self.shared})
        _check_fit(self.agent, kind, task)
        return TrainingPlan(task, self.agent, config, checked_seed(self.seed or 0))

    def resumed(self, folder: Path) -> TrainingPlan:
        """The stored plan. Only the number of steps, and where the input files lie, may change."""
        stored = with_todays_learner(read_json(folder / PLAN, "training record", PLAN_VERSION, _KEYS))

        def same(key: str, old: Any, new: Any) -> None:
            if old != new:
                raise SatCacheError(
                    f"{folder} was started with {key} {old}, not {new}; resume it as it was, or choose another --out"
                )

        same("scenario", stored["scenario"], find(self.scenario).name)
        same("agent", stored["agent"], self.agent)
        same("preset", stored["preset"], self.preset or stored["preset"])
        stored["settings"] = find(self.scenario).settings.migrated(stored["settings"])
        plan = replace(
            self,
            resuming=True,
            preset=stored["preset"],
            settings=laid_over(stored["settings"], self.settings),
            agent_settings={**stored["agent_settings"], **self.agent_settings},
            seed=stored["seed"] if self.seed is None else self.seed,
        ).plan()
        record = plan.record()
        same("seed", stored["seed"], plan.seed)
        if changed := edited(stored.get("code", stored.get("plugins", {})), record["code"]):
            raise SatCacheError(
                f"{folder} was started with other code: {', '.join(changed)} has changed; "
                "restore it to resume, or train again into another --out"
            )
        same("input files", stored["inputs"], record["inputs"])
        for group in ("settings", "agent_settings"):
            for key in stored[group].keys() - {"steps", *stored["inputs"]}:
                same(key, stored[group][key], record[group][key])
        return replace(plan, was_outdated=is_outdated(stored))
