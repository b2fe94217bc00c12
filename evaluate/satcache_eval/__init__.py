"""Benchmarks: rollouts, statistics, reports and plots."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satcache_eval.benchmark import benchmark
from satcache_eval.explanation.driver import explain
from satcache_eval.explanation.result import Explanation
from satcache_eval.figures.plot import plot
from satcache_eval.results.files import Results, SweepResults, read_results
from satcache_eval.rollout import prepare, rollout
from satcache_eval.tables.summary import print_results

if TYPE_CHECKING:
    from satcache_eval.transitions import Transitions, read_transitions

__all__ = [
    "Explanation",
    "Results",
    "SweepResults",
    "Transitions",
    "benchmark",
    "explain",
    "plot",
    "prepare",
    "print_results",
    "read_results",
    "read_transitions",
    "rollout",
]


def __getattr__(name: str) -> Any:
    """These two load pyarrow, so they wait until they are used."""
    if name in ("Transitions", "read_transitions"):
        return getattr(import_module("satcache_eval.transitions"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
