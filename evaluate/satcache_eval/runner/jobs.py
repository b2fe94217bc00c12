"""Running independent jobs over the cores, with a progress bar."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.settings import count_of
from satcache_env.plugins import packed, unpacked
from satcache_env.user_code import refusing_exit
from satcache_eval.runner.processes import begin_working

Result = TypeVar("Result")


class _Bar(Progress):
    def stop(self) -> None:
        if not self.disable:  # or older releases of rich would print an empty line
            super().stop()


def progress_bar(show: bool) -> Progress:
    """On standard error, and only where that is a terminal."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return _Bar(*columns, console=console, transient=True, disable=not (show and console.is_terminal))


def run_jobs(jobs: Sequence[Callable[[], Result]], workers: int | None, label: str, show: bool) -> list[Result]:
    """The jobs' results in order. `workers` defaults to the cores; 1 runs them in this process."""
    workers = min(cpu_count() if workers is None else count_of("jobs", workers), len(jobs))
    calls = (delayed(_elsewhere)(packed(job)) if workers > 1 else delayed(_quietly)(job) for job in jobs)
    parallel = Parallel(
        workers, return_as="generator", batch_size=1, initializer=begin_working, initargs=(os.getpid(),)
    )
    with progress_bar(show) as bar:
        try:
            return list(bar.track(parallel(calls), len(jobs), description=label))
        except BrokenExecutor as error:
            raise SatCacheError("a worker process has died, perhaps out of memory; --jobs 1 needs less") from error


def _elsewhere(data: bytes) -> Any:
    with unpacked(data) as job:
        return _quietly(job)


def _quietly(job: Callable[[], Result]) -> Result:
    """Warnings about the input were given once, before the jobs started."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning), refusing_exit():
        return job()
