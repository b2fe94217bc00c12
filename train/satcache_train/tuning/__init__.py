"""Tuning a policy's constants, on seeds that no benchmark uses."""

from satcache_train.tuning.driver import Tuned, tune

__all__ = ["Tuned", "tune"]
