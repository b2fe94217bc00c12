"""Sweeps: a grid of settings, policies, learners and seeds, on local processes or a Ray cluster."""

from satcache_train.sweep.driver import Swept, sweep

__all__ = ["Swept", "sweep"]
