"""The suites: sweeps that ship, with fixed tasks and budgets, so that results from different papers compare."""

from satcache_train.suites.driver import SUITES, suite

__all__ = ["SUITES", "suite"]
