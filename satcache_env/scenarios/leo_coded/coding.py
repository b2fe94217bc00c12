"""What coded blocks are worth: how many of those in view are independent, and what a request then costs."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_coded.config import Config


def rank_chances(config: Config) -> Array:
    """[g, rank]: the chance that g blocks in view span so many of the K dimensions, for g up to R · K.

    A random block is new unless it falls in the span so far, which it does with chance q^(rank − K).
    """
    blocks = config.blocks
    ranks = np.arange(blocks + 1)
    old = 2.0 ** (config.field_bits * (ranks - blocks)) if config.code == "rlnc" else 1.0 * (ranks == blocks)
    chances = np.zeros((config.max_in_view * blocks + 1, blocks + 1))
    chances[0, 0] = 1
    for seen in range(1, len(chances)):
        chances[seen] = chances[seen - 1] * old + np.roll(chances[seen - 1] * (1 - old), 1)
    return chances


def cost_by_rank(blocks: int) -> Array:
    """[rank]: half for the bytes that come over the backhaul, and half for the wait."""
    ranks = np.arange(blocks + 1)
    return (1 - ranks / blocks) / 2 + (ranks < blocks) / 2


def cost_by_blocks(config: Config) -> Array:
    """[g]: the expected cost with g coded blocks in view."""
    return rank_chances(config) @ cost_by_rank(config.blocks)
