"""What a satellite sees of each candidate. Satellites that share users tell each other what they store."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_coded.audience import Slot

FEATURES = ("valid", "stored", "capacity", "rate_all", "rank", "partners_stored", "partners")


@compiled
def together_in_view(seen: Array, satellites: int) -> Array:
    """[satellite, satellite]: the users who receive from both."""
    together = np.zeros((satellites, satellites), np.float32)
    for own in seen:
        for a in own:
            for b in own:
                together[a, b] += a >= 0 and b >= 0
    return together


@compiled
def observe(
    window: Array, stored: Array, by_file: Array, together: Array, blocks: int, capacity: float, most_in_view: int
) -> Array:
    """[satellite, C, D] float32, all zero for padding. `by_file` is [file, 2]: the features `rate_all` and `rank`."""
    out = np.zeros((*window.shape, 7), np.float32)
    for here in range(len(window)):
        partners = np.array([other for other in np.flatnonzero(together[here]) if other != here], np.int64)
        weights = together[here][partners] / together[here, here]  # the share of its users who also see each
        partnered = min(weights.sum() / max(most_in_view - 1, 1), 1)
        for place, file in enumerate(window[here]):
            if file < 0:
                break
            nearby = 0.0
            for i, other in enumerate(partners):
                nearby += weights[i] * stored[file, other]
            out[here, place, 0] = 1
            out[here, place, 1] = stored[file, here] / blocks
            out[here, place, 2] = capacity
            out[here, place, 3] = by_file[file, 0]
            out[here, place, 4] = by_file[file, 1]
            out[here, place, 5] = min(nearby / blocks, 1)
            out[here, place, 6] = partnered
    return out


@compiled
def by_candidate(earned: Array, slot: Slot, window: Array) -> Array:
    """Sum each request's reward onto its highest satellite's candidate for that file: [satellite, C]."""
    shares = np.zeros(window.shape, np.float32)
    for request, value in enumerate(earned):
        if value > 0:
            satellite = slot.seen[request, 0]
            for place in range(window.shape[1]):  # stored files come first, so this ends soon
                if window[satellite, place] == slot.file[request]:
                    shares[satellite, place] += value
                    break
    return shares
