"""Benchmarks: rollouts, statistics, reports and plots."""

from satcache_eval.benchmark import benchmark
from satcache_eval.plotting import plot
from satcache_eval.results import Results, SweepResults, read_results
from satcache_eval.rollout import prepare, rollout
from satcache_eval.table import print_results

__all__ = ["Results", "SweepResults", "benchmark", "plot", "prepare", "print_results", "read_results", "rollout"]
