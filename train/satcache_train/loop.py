"""The training loop, the same for every learner and scenario."""

import math
import shutil
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch

from satcache_agents import checkpoint
from satcache_agents.learner import Learner
from satcache_agents.registry import LEARNERS
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.seeds import derived_seed
from satcache_env.provenance import input_hashes
from satcache_eval.folders import claim
from satcache_eval.results import write_csv
from satcache_eval.rollout import rollout
from satcache_train.monitor import TENSORBOARD, Monitor, monitoring
from satcache_train.plan import PLAN, Plan, Request
from satcache_train.state import RESUME, State

LOG = "log.csv"
FILES = (PLAN, RESUME, LOG, checkpoint.BEST, TENSORBOARD)


class Trained(NamedTuple):
    folder: Path  # name it as a policy to run the best checkpoint
    best: dict[str, float]  # the evaluation of that checkpoint
    log: list[dict[str, float]]  # every evaluation


def train(
    scenario: str,
    agent: str,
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
) -> Trained:
    """Train a learner into the folder `out`, keeping the checkpoint that does best on validation seeds.

    With `resume`, a run in that folder goes on with the settings that it had; if there is none, one starts.
    """
    if resume and overwrite:
        raise SatCacheError("--resume and --overwrite contradict each other; give one")
    folder = Path(out)
    chosen = {**(agent_settings or {}), **({} if steps is None else {"steps": steps})}
    request = Request(scenario, agent, preset, settings or {}, chosen, seed)
    resuming = resume and (folder / PLAN).exists()
    plan = request.resumed(folder) if resuming else request.plan()
    with _steady_torch():
        run = _Run(plan, folder, _device(device))
        with claim(folder, () if resuming or overwrite else FILES, "add --resume or --overwrite"):
            if overwrite:
                _clear(folder)
            run.restore()
            plan.write(folder)
            with monitoring(folder, run.state.step, plan.config.steps, progress) as monitor:
                run.finish(monitor)
    return Trained(folder, run.state.best, run.state.log)


class _Run:
    """State is saved between episodes, and an episode draws on its own seeds alone, so resuming changes nothing."""

    def __init__(self, plan: Plan, folder: Path, device: torch.device) -> None:
        self.plan, self.folder, self.state = plan, folder, State()
        self.world = plan.task.world()
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # they were just given
            self.validation = plan.task.world()
        self.world.reset(derived_seed("training", plan.seed, 0))
        torch.manual_seed(derived_seed("policy", plan.seed))
        self.learner: Learner = LEARNERS[plan.agent].load()(self.world, plan.config, device)

    def restore(self) -> None:
        self.state = state = State.load(self.folder, self.learner)
        if state.step > self.plan.config.steps:
            raise SatCacheError(f"{self.folder} has already trained for {state.step} steps; give --steps above that")
        if state.best:
            self._publish()

    def finish(self, monitor: Monitor) -> None:
        config, state, world = self.plan.config, self.state, self.world
        saved, started = state.step, time.monotonic() - state.seconds
        while state.step < config.steps:
            world.reset(derived_seed("training", self.plan.seed, state.episode))
            rng = np.random.default_rng(derived_seed("policy", self.plan.seed, state.episode))
            while not world.done and state.step < config.steps:
                figures = self._learn(rng)
                state.step, state.seconds = state.step + 1, time.monotonic() - started
                monitor.stepped(state.step, figures)
                if state.step % config.eval_every == 0 or state.step == config.steps:
                    self._evaluate(monitor)
            state.episode += 1
            if state.step // config.eval_every > saved // config.eval_every or state.step == config.steps:
                state.save(self.folder, self.learner)
                saved = state.step

    def _learn(self, rng: np.random.Generator) -> dict[str, float]:
        try:
            figures = self.learner.learn(self.world, rng, self.state.step / self.plan.config.steps)
        except SatCacheError:  # the world refused an action, and a learner's only wrong action is NaN
            raise self._diverged() from None
        if not all(map(math.isfinite, figures.values())):
            raise self._diverged()
        return figures

    def _diverged(self) -> SatCacheError:
        kept = f"; the checkpoint of step {self.state.best['step']} is kept" if self.state.best else ""
        return SatCacheError(f"training diverged at step {self.state.step}{kept}; try a lower learning rate")

    def _evaluate(self, monitor: Monitor) -> None:
        config, state, objective = self.plan.config, self.state, self.plan.task.scenario.objective
        weights = self.learner.weights()
        policy = self.learner.policy_from(self.world.contract, config, weights)
        try:
            runs = [
                rollout(self.validation, policy, derived_seed("validation", i)) for i in range(config.eval_episodes)
            ]
        except SatCacheError:
            raise self._diverged() from None
        row = {"step": state.step, "seconds": round(state.seconds, 1)}
        row |= {key: fmean(run[key] for run in runs) for key in runs[0] if key != "requests"}
        state.log.append(row)
        if not state.best or row[objective] < state.best[objective]:
            state.best, state.best_weights = row, weights
        self._publish()
        monitor.evaluated(row, objective, state.best is row)

    def _publish(self) -> None:
        plan, best = self.plan, self.state.best
        facts = {"agent": plan.agent, "seed": plan.seed, "step": best["step"], "validation": best}
        facts["inputs"] = input_hashes(plan.task.settings)
        checkpoint.save(self.folder / checkpoint.BEST, self.learner, self.state.best_weights, facts)
        write_csv(self.folder / LOG, self.state.log)


def _device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0].split(". ")[0][:120]
        raise SatCacheError(f"cannot use the device {name!r} ({cause}); try --device cpu") from None
    return torch.device(name)


@contextmanager
def _steady_torch() -> Iterator[None]:
    """One thread, so that weights do not depend on the cores. The caller's threads and random state come back."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # gradients of decided candidates are denormal, and slow a CPU many times over
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)


def _clear(folder: Path) -> None:
    for path in (folder / name for name in FILES):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
