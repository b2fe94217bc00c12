"""Exploring noise that lasts, for tasks in which one step's action changes the reward too little to be seen."""

import math

import numpy as np

from satcache_env.core.arrays import Array


def drifted(noise: Array, steps: int, rng: np.random.Generator) -> Array:
    """One step of an Ornstein-Uhlenbeck process of variance 1, which forgets its past in about so many steps."""
    kept = 1 - 1 / steps
    return kept * noise + math.sqrt(1 - kept**2) * rng.standard_normal(noise.shape)
