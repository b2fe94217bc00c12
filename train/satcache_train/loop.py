"""The training loop, the same for every learner and scenario."""

import math
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import torch

from satcache_agents import checkpoint
from satcache_agents.learners.base import Learner
from satcache_agents.locality import Unrepeatable, check_locality
from satcache_agents.registry import LEARNERS, register_learner
from satcache_env import Array, SatCacheError, SatCacheWarning
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import merged, typed_path
from satcache_env.provenance import input_hashes, write_files
from satcache_env.user_code import call
from satcache_eval.plotting import write_learning_curves
from satcache_eval.results import csv_text
from satcache_eval.rollout import rollout
from satcache_eval.series import LOG
from satcache_train.folder import FILES as FILES
from satcache_train.folder import started_run, writing_run
from satcache_train.monitor import Monitor, monitoring
from satcache_train.plan import Plan, Request
from satcache_train.process import checked_device, steady_torch, stop_signal
from satcache_train.state import State

LOCALITY_AGENTS = 6
LOCALITY_STEPS = 3


class Trained(NamedTuple):
    """What `train` returns.

    Attributes:
        folder: Name it as a policy to run the best checkpoint.
        best: The evaluation of that checkpoint.
        log: Every evaluation, as the rows of log.csv.
    """

    folder: Path
    best: dict[str, float]
    log: list[dict[str, float]]


def train(
    scenario: str,
    agent: str | type[Learner],
    out: str | Path,
    *,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    agent_settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    steps: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "cpu",
    progress: bool = False,
    **keywords: Any,
) -> Trained:
    """Train a learner into the folder `out`, keeping the checkpoint that does best on validation seeds.

    Args:
        scenario: A name from `satcache list`.
        agent: A learner's name, or a subclass of `Learner`, which is registered under its own name if it has no other.
        out: The training folder. Name it as a policy to run the best checkpoint.
        preset: The settings to start from; by default `default`.
        settings: Those that differ from the preset's. They may be given as keywords too.
        agent_settings: The learner's own, which `satcache list LEARNER` shows.
        seed: Fixes the whole run; by default 0.
        steps: Environment steps to train for; by default the learner's.
        resume: Go on with the run in the folder, under the settings that it had. If there is none, one starts.
        overwrite: Replace the run in the folder, once the new one has finished.
        device: A torch device.
        progress: Whether to print each evaluation.

    Returns:
        The folder, the best evaluation, and all evaluations.
    """
    if resume and overwrite:
        raise SatCacheError("--resume and --overwrite contradict each other; give one")
    folder = typed_path(out)
    chosen = merged(agent_settings, {}) | ({} if steps is None else {"steps": steps})
    request = Request(scenario, _name_of(agent), preset, merged(settings, keywords), chosen, seed)
    started = started_run(folder) if resume else None
    plan = request.resumed(started) if started else request.plan()
    with steady_torch():
        run = _Run(plan, checked_device(device))
        with writing_run(folder, started, overwrite) as place:
            run.restore(place)
            plan.write(place)
            with monitoring(place, run.state.step, plan.config.steps, progress) as monitor, stop_signal() as stopping:
                run.finish(monitor, stopping)
            write_learning_curves(place)
    return Trained(folder, run.state.best, run.state.log)


def _name_of(agent: Any) -> str:
    if isinstance(agent, str):
        return agent
    if not isinstance(agent, type):
        raise SatCacheError(f"agent must be a learner's name or class, not {type(agent).__name__}")
    if known := [name for name, entry in LEARNERS.items() if entry.load() is agent]:
        return known[0]
    register_learner(agent.__name__, agent)
    return agent.__name__


class _Run:
    """A world is fixed by its seed and the actions so far, so a run can stop after any step and go on unchanged."""

    def __init__(self, plan: Plan, device: torch.device) -> None:
        self.plan = plan
        self.world = plan.task.world()
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # they were just given
            self.validation = plan.task.world()
        self.world.reset(derived_seed("training", plan.seed, 0))
        torch.manual_seed(derived_seed("policy", plan.seed))
        kind = LEARNERS[plan.agent].load()
        self.learner: Learner = call(
            f"the learner {plan.agent}", kind, world=self.world, config=plan.config, device=device
        )

    def restore(self, folder: Path) -> None:
        """Take up the run in this folder, or start one there."""
        self.folder = folder
        self.state = state = State.load(self.folder, self.learner)
        if state.step > self.plan.config.steps:
            raise SatCacheError(f"{self.folder} has already trained for {state.step} steps; give --steps above that")
        if state.best:
            self._publish()

    def finish(self, monitor: Monitor, stopping: Event) -> None:
        config, state = self.plan.config, self.state
        self._check_locality(self.learner.weights())
        started, rng = time.monotonic() - state.seconds, self._begin_episode()
        while state.step < config.steps:
            if self.world.done:
                state.episode, state.actions, state.rng = state.episode + 1, [], None
                rng = self._begin_episode()
            figures = self._learn(rng)
            actions = self.world.last_actions
            state.actions.append(
                actions.astype(np.min_scalar_type(self.world.contract.candidates) if actions.ndim == 1 else np.float32)
            )
            state.step, state.seconds = state.step + 1, time.monotonic() - started
            monitor.stepped(state.step, figures)
            if due := state.step % config.eval_every == 0 or state.step == config.steps:
                self._evaluate(monitor)
            if (stop := stopping.is_set()) or due:
                state.rng = dict(rng.bit_generator.state)
                state.save(self.folder, self.learner)
            if stop:
                raise KeyboardInterrupt

    def _begin_episode(self) -> np.random.Generator:
        """Bring the world and the learner's generator to where the state has them."""
        state, seed = self.state, self.plan.seed
        self.world.reset(derived_seed("training", seed, state.episode))
        for actions in state.actions:
            self.world.step(actions)
        rng = np.random.default_rng(derived_seed("policy", seed, state.episode))
        rng.bit_generator.state = state.rng or rng.bit_generator.state
        return rng

    def _learn(self, rng: np.random.Generator) -> dict[str, float]:
        before = self.world.cycle
        progress = self.state.step / self.plan.config.steps
        try:
            figures = call("a learner's learn", self.learner.learn, world=self.world, rng=rng, progress=progress) or {}
        except torch.linalg.LinAlgError:
            raise self._diverged() from None
        except SatCacheError as error:
            raise self._diverged() if "NaN" in str(error) else error from None
        if self.world.cycle != before + 1:
            raise SatCacheError(f"{self.plan.agent}'s learn() must step the world exactly once, and never reset it")
        if not all(map(math.isfinite, figures.values())):
            raise self._diverged()
        return figures

    def _diverged(self) -> SatCacheError:
        kept = f"; the checkpoint of step {self.state.best['step']} is kept" if self.state.best else ""
        return SatCacheError(f"training diverged at step {self.state.step}{kept}; try a lower learning rate")

    def _evaluate(self, monitor: Monitor) -> None:
        config, state, objective = self.plan.config, self.state, self.plan.task.scenario.objective
        weights = self.learner.weights()
        if not all(np.isfinite(values).all() for values in weights.values()):
            raise self._diverged()
        policy = self.learner.policy_from(self.world.contract, config, weights)
        try:
            runs = [
                rollout(self.validation, policy, derived_seed("validation", i)) for i in range(config.eval_episodes)
            ]
        except SatCacheError as error:
            raise self._diverged() if "NaN" in str(error) else error from None
        self._check_locality(weights)
        row = {"step": state.step, "seconds": round(state.seconds, 1)}
        row |= {key: fmean(run[key] for run in runs) for key in runs[0] if key != "requests"}
        state.log.append(row)
        if not state.best or row[objective] < state.best[objective]:
            state.best, state.best_weights = row, weights
        self._publish()
        monitor.evaluated(row, objective, state.best is row)

    def _check_locality(self, weights: dict[str, Array]) -> None:
        """An actor that reads more than its learner declares is never saved. An untrained one may not show it yet."""
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore", category=SatCacheWarning):
            policy = self.learner.policy_from(self.world.contract, self.plan.config, weights)
            try:
                check_locality(self.validation, policy, agents=LOCALITY_AGENTS, steps=LOCALITY_STEPS)
                return
            except Unrepeatable as error:
                doubt = str(error)
            except SatCacheError as error:
                raise SatCacheError(f"{self.plan.agent}: {error}") from error
        warnings.warn(f"{self.plan.agent}: {doubt}", SatCacheWarning, stacklevel=2)

    def _publish(self) -> None:
        plan, best = self.plan, self.state.best
        facts = {"agent": plan.agent, "seed": plan.seed, "step": best["step"], "validation": best}
        facts["inputs"] = input_hashes(plan.task.settings)
        checkpoint.save(self.folder / checkpoint.BEST, self.learner, self.state.best_weights, facts)
        write_files({self.folder / LOG: csv_text(self.state.log)})
