"""Benchmarks: rollouts, statistics and reports."""

from satcache_eval.benchmark import benchmark
from satcache_eval.results import Results, read_results
from satcache_eval.rollout import prepare, rollout
from satcache_eval.table import print_results

__all__ = ["Results", "benchmark", "prepare", "print_results", "read_results", "rollout"]
