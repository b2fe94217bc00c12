"""Training: the loop, resuming and logging."""

from satcache_train.loop import Trained, train

__all__ = ["Trained", "train"]
