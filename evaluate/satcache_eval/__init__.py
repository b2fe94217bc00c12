"""Benchmarks: rollouts, statistics and reports."""

from satcache_eval.benchmark import benchmark
from satcache_eval.results import Results, read_results
from satcache_eval.rollout import prepare, rollout

__all__ = ["Results", "benchmark", "prepare", "read_results", "rollout"]
