"""Running independent jobs over the cores, with a progress bar."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from satcache_env import SatCacheError, SatCacheWarning

Result = TypeVar("Result")


def progress_bar(show: bool) -> Progress:
    """On standard error, and only where that is a terminal."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=console, transient=True, disable=not (show and console.is_terminal))


def run_jobs(jobs: Sequence[Callable[[], Result]], workers: int | None, label: str, show: bool) -> list[Result]:
    """The jobs' results in order. `workers` defaults to the cores; 1 runs them in this process."""
    if workers is not None and workers < 1:
        raise SatCacheError(f"jobs must be at least 1, not {workers}")
    pool = Parallel(min(workers or cpu_count(), len(jobs)), return_as="generator", batch_size=1)
    with progress_bar(show) as bar:
        return list(bar.track(pool(delayed(_quietly)(job) for job in jobs), len(jobs), description=label))


def _quietly(job: Callable[[], Result]) -> Result:
    """Warnings about the input were given once, before the jobs started."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
        return job()
