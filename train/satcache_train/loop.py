"""The training loop, the same for every learner and scenario."""

import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from satcache_agents import checkpoint
from satcache_agents.learners.base import Learner
from satcache_agents.registry import LEARNERS, register_learner
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.settings import count_of, merged, typed_path
from satcache_env.plugins import holding_code
from satcache_env.provenance import require_unchanged, write_files
from satcache_eval.figures.plot import write_learning_curves
from satcache_eval.figures.series import LOG
from satcache_eval.results.files import csv_text
from satcache_train.crew import Crew, assembled
from satcache_train.folder import started_run, writing_run
from satcache_train.monitor import Monitor, announcing_compiles, monitoring
from satcache_train.plan import TrainingPlan, TrainingRequest, write_plan
from satcache_train.process import checked_device, steady_torch, stop_signal
from satcache_train.replica import Diverged
from satcache_train.state import State, naming_damage


class Trained(NamedTuple):
    """What `train` returns.

    Attributes:
        folder: Name it as a policy to run the best checkpoint.
        best: The evaluation of that checkpoint.
        log: Every evaluation, as the rows of log.csv. The first is of the untrained actor.
    """

    folder: Path
    best: dict[str, float]
    log: list[dict[str, float]]


@holding_code()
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
    jobs: int | None = None,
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
        jobs: The most processes that share a learner's averaged copies; by default one for each core.

    Returns:
        The folder, the best evaluation, and all evaluations.
    """
    if resume and overwrite:
        raise SatCacheError("--resume and --overwrite contradict each other; give one")
    jobs = None if jobs is None else count_of("jobs", jobs)
    folder = typed_path(out)
    chosen = merged(agent_settings, {}) | ({} if steps is None else {"steps": steps})
    request = TrainingRequest(scenario, _name_of(agent), preset, merged(settings, keywords), chosen, seed)
    started = started_run(folder) if resume else None
    plan = request.resumed(started) if started else request.plan()
    record = plan.record()  # before any of the user's code has run, and changed its own variables
    with announcing_compiles(progress), steady_torch(), assembled(plan, checked_device(device), jobs) as crew:
        run = _Run(plan, crew, record["inputs"])
        with writing_run(folder, started, overwrite) as place:
            run.restore(place)
            write_plan(place, record)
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


def _means(runs: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {key: fmean(run[key] for run in runs) for key in runs[0] if key != "requests"}


class _Run:
    def __init__(self, plan: TrainingPlan, crew: Crew, inputs: Mapping[str, str]) -> None:
        self.plan = plan
        self.crew = crew
        self.inputs = inputs

    def restore(self, folder: Path) -> None:
        """Take up the run in this folder, or start one there."""
        self.folder = folder
        self.state, saved = State.load(folder)
        if self.state.step > self.plan.config.steps:
            raise SatCacheError(f"{folder} has already trained for {self.state.step} steps; give --steps above that")
        if len(saved) > self.plan.copies:  # it had a copy of the learner in each world, and all were just averaged
            saved = [saved[0]._replace(episode=saved[0].episode + 1, actions=[], rng=None)]
        with naming_damage(folder) if saved else nullcontext():
            self.crew.start(saved)
        if self.state.best and self.plan.was_outdated:
            self._score_best_again()
        if self.state.best:
            self._publish()

    def _score_best_again(self) -> None:
        """Or later checkpoints would compete with a score from another model."""
        state = self.state
        message = (
            f"{self.folder} was trained under an earlier model of {self.plan.task.scenario.name}, and goes on under "
            f"today's; the rows of {LOG} up to step {state.step} are outdated"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
        state.best = state.best | _means(self.crew.validate(state.best_weights))
        state.save(self.folder, self.crew.saved())

    def finish(self, monitor: Monitor, stopping: Event) -> None:
        config = self.plan.config
        state = self.state
        if state.step:
            self.crew.own.validation.check_locality(self.crew.weights())
        else:
            self._evaluate(monitor)  # the untrained actor
        started = time.monotonic() - state.seconds
        while state.step < config.steps:
            meeting = self._next_meeting()
            try:
                logged = self.crew.train(range(state.step, meeting))
            except Diverged as error:
                raise self._diverged(*error.args) from None
            for step, figures in logged.items():
                monitor.stepped(min(step + self.plan.batch, meeting), figures)
            state.step = meeting
            state.seconds = time.monotonic() - started
            require_unchanged(self.plan.task.settings, self.inputs)
            if due := state.step % config.eval_every == 0 or state.step == config.steps:
                self._evaluate(monitor)
            if (stop := stopping.is_set()) or due:
                state.save(self.folder, self.crew.saved())
            if stop:
                raise KeyboardInterrupt

    def _next_meeting(self) -> int:
        """The step by which the replicas are next averaged. Only then can the run be evaluated or saved."""
        config = self.plan.config
        together = self.plan.copies * config.average_every if self.plan.copies > 1 else self.plan.batch
        multiples = (every * (self.state.step // every + 1) for every in (together, config.eval_every))
        return min(*multiples, config.steps)

    def _diverged(self, step: int) -> SatCacheError:
        kept = f"; the checkpoint of step {self.state.best['step']} is kept" if self.state.best else ""
        return SatCacheError(f"training diverged at step {step}{kept}; try a lower learning rate")

    def _evaluate(self, monitor: Monitor) -> None:
        state = self.state
        objective = self.plan.task.scenario.objective
        weights = self.crew.weights()
        if not all(np.isfinite(values).all() for values in weights.values()):
            raise self._diverged(state.step)
        try:
            runs = self.crew.validate(weights)
        except SatCacheError as error:
            raise self._diverged(state.step) if "NaN" in str(error) else error from None
        self.crew.own.validation.check_locality(weights)
        row = {"step": state.step, "seconds": round(state.seconds, 1)}
        row |= _means(runs)
        state.log.append(row)
        if state.step:  # the untrained actor is a control, and is never the checkpoint
            if not state.best or row[objective] < state.best[objective]:
                state.best = row
                state.best_weights = weights
            self._publish()
        monitor.evaluated(row, objective, state.best is row)

    def _publish(self) -> None:
        plan = self.plan
        best = self.state.best
        facts = {"agent": plan.agent, "seed": plan.seed, "step": best["step"], "validation": best}
        facts["inputs"] = self.inputs
        learner = self.crew.own.replicas[0].learner
        checkpoint.save(self.folder / checkpoint.BEST, learner, self.state.best_weights, facts, plan.task.settings)
        write_files({self.folder / LOG: csv_text(self.state.log)})
