"""Training and tuning: the loop, resuming and logging."""

from satcache_train.loop import Trained, train
from satcache_train.suites import suite
from satcache_train.tuning import Tuned, tune

__all__ = ["Trained", "Tuned", "suite", "train", "tune"]
