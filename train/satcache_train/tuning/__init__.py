"""Tuning a policy's constants, on seeds that no benchmark uses."""

from satcache_train.tuning.driver import tune
from satcache_train.tuning.tuner import Tuned

__all__ = ["Tuned", "tune"]
