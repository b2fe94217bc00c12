"""Two metrics of your own for leo_cdn. Their constants are assumptions, so replace them with your system's.

satcache benchmark leo_cdn --plugin examples/my_metrics.py --set metrics=energy_kj,download_ms --policies lru,tinylfu
"""

from typing import Any

import numpy as np

from satcache_env import register_metric

LASER_J_PER_GB = 8.0
GATEWAY_J_PER_GB = 40.0
FLASH_J_PER_GB = 4.0
USER_MBPS = 100.0
SLOWEST_SHARE = 0.05  # of the user's rate, through a gateway that is full


def energy_kj(world: Any) -> float:
    """What the constellation spends in a slot on moving and storing content."""
    slot = world.last_slot()
    moving_j = LASER_J_PER_GB * slot.link_gb.sum() + GATEWAY_J_PER_GB * slot.gateway_gb.sum()
    storing_j = FLASH_J_PER_GB * slot.written_gb.sum()
    return (moving_j + storing_j) / 1000


def download_ms(world: Any) -> float:
    """The mean time to the last byte of one real object. A busy gateway leaves a user less of their rate."""
    slot = world.last_slot()
    rate_mbps = USER_MBPS * np.maximum(1 - slot.gateway_load, SLOWEST_SHARE)
    transfer_ms = 8000 * world.config.object_mb / rate_mbps
    return np.mean(slot.delay_ms + transfer_ms)


register_metric("energy_kj", energy_kj)
register_metric("download_ms", download_ms)
