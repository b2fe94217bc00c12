"""A run's replicas, shared out among this process and helper processes. No result depends on how they are shared."""

import signal
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from satcache_env import Array, SatCacheError, SatCacheWarning
from satcache_env.plugins import packed, unpacked
from satcache_eval.runner.processes import new_worker
from satcache_train.plan import TrainingPlan
from satcache_train.process import steady_torch
from satcache_train.replica import Figures, Replica
from satcache_train.state import Saved
from satcache_train.validation import Validation


class Share:
    """The replicas and validation episodes of one process: those whose number is `first`, modulo `processes`."""

    def __init__(self, plan: TrainingPlan, device: torch.device, first: int, processes: int) -> None:
        numbers = range(first, plan.copies, processes)
        self.replicas = [Replica(plan, number, device) for number in numbers]
        self.episodes = range(first, plan.config.eval_episodes, processes)
        self.validation = Validation(plan, self.replicas[0].learner)
        self.averages = plan.copies > 1

    def start(self, saved: Sequence[Saved]) -> dict[int, Any]:
        for replica in self.replicas:
            replica.start(saved[replica.number] if saved else None)
        return {}

    def train(self, steps: range, mean: Sequence[Array]) -> dict[int, tuple[dict[int, Figures], list[Array]]]:
        """By replica: what it logged, and then its shared arrays. It starts from `mean`, if that is given."""
        self.take_over(mean)
        return {one.number: (one.train(steps), one.shared() if self.averages else []) for one in self.replicas}

    def take_over(self, mean: Sequence[Array]) -> dict[int, Any]:
        for replica in self.replicas if mean else ():
            replica.take_over(mean)
        return {}

    def saved(self) -> dict[int, Saved]:
        return {replica.number: replica.saved() for replica in self.replicas}

    def validate(self, weights: dict[str, Array]) -> dict[int, dict[str, float]]:
        return self.validation.metrics(weights, self.episodes) if self.episodes else {}


class Crew:
    """
    Attributes:
        own: This process's share, which has the first replica.
        mean: The replicas' mean arrays, while they have yet to take them over.
    """

    def __init__(self, own: Share, helpers: Sequence[ProcessPoolExecutor]) -> None:
        self.own = own
        self.helpers = helpers
        self.mean: list[Array] = []

    def start(self, saved: Sequence[Saved]) -> None:
        self._ask_all("start", saved)

    def train(self, steps: range) -> dict[int, Figures]:
        """Take these steps, and average the replicas. Returns what was logged, by step."""
        answers = self._ask_all("train", steps, self.mean)
        self.mean = [np.mean(arrays, axis=0) for arrays in zip(*(shared for _, shared in answers), strict=True)]
        logged = {step: figures for by_step, _ in answers for step, figures in by_step.items()}
        return dict(sorted(logged.items()))

    def weights(self) -> dict[str, Array]:
        self._settle()
        return self.own.replicas[0].learner.weights()

    def saved(self) -> list[Saved]:
        self._settle()
        return self._ask_all("saved")

    def validate(self, weights: dict[str, Array]) -> list[dict[str, float]]:
        return self._ask_all("validate", weights)

    def _settle(self) -> None:
        self._ask_all("take_over", self.mean)
        self.mean = []

    def _ask_all(self, method: str, *arguments: Any) -> list[Any]:
        """All shares work at once. Their answers come back in the order of the numbers that they give them."""
        with _naming_death():
            asked = [helper.submit(_serve, method, *arguments) for helper in self.helpers]
            answers = getattr(self.own, method)(*arguments)
            for future in asked:
                answers |= future.result()
        return [answers[number] for number in sorted(answers)]


@contextmanager
def assembled(plan: TrainingPlan, device: torch.device, jobs: int | None) -> Iterator[Crew]:
    processes = min(jobs or cpu_count(), plan.copies)
    with ExitStack() as stack, _naming_death():
        helpers = []
        building = []
        for first in range(1, processes):
            helper = new_worker()
            stack.callback(helper.shutdown, kill_workers=True)
            building.append(helper.submit(_build, packed((plan, device, first, processes))))
            helpers.append(helper)
        own = Share(plan, device, 0, processes)
        for future in building:
            future.result()
        yield Crew(own, helpers)


@contextmanager
def _naming_death() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise SatCacheError(
            "a helper process of this run has died, perhaps out of memory; add --resume to go on from the last save"
        ) from None


_share: Share  # in a helper process
_for_good = ExitStack()


def _build(arguments: bytes) -> None:
    global _share
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the driver saves the run first, and then ends its helpers
    warnings.simplefilter("ignore", SatCacheWarning)  # the driver's own replicas give them
    with steady_torch():
        _share = Share(*_for_good.enter_context(unpacked(arguments)))


def _serve(method: str, *arguments: Any) -> dict[int, Any]:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # as `steady_torch` does for the driver
    return getattr(_share, method)(*arguments)
