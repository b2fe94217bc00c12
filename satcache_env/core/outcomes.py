"""What became of each request of a step, in the one form that recording takes from every scenario."""

from typing import NamedTuple

from satcache_env.core.arrays import Array


class Outcomes(NamedTuple):
    """The requests of one step. Every array is [request]."""

    agent: Array  # the agent that received it, or -1 if none did
    item: Array
    source: Array  # its place among the world's `source_names`
    hit: Array  # 1 for a cache hit and 0 for a miss; a share where an item is cached in parts
    delay_ms: Array
    measured: bool = True  # false in the warm-up, which the metrics leave out
