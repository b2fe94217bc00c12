"""What one copy of an item is worth to the team, given all the other copies."""

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.network import Near
from satcache_env.scenarios.leo_cdn.service import nearest_holder


@compiled
def marginal_savings(
    holders: Array,
    near: Near,
    ground_ms: Array,
    miss_ms: Array,
    demand: Array,
    shares: Array,
    satellites: Array,
    items: Array,
    sizes: Array,
) -> Array:
    """The ms a slot that each of `satellites` saves itself and its neighbours by holding the matching one of `items`.

    Satellite s asks for pair i's item `demand[s] @ shares[i]` times a slot. A request that goes to the ground costs
    `miss_ms[s, 0]`, plus `miss_ms[s, 1]` for each unit of its size, by which it delays the others. `ground_ms` says how
    far a satellite looks for a holder. Returns [pair, 2]: for its own users' requests, and for its neighbours'.
    """
    saved = np.zeros((len(items), 2))
    for pair, (holder, item) in enumerate(zip(satellites, items)):  # noqa: B905 (Numba has no `strict`)
        for i in range(-1, near.found[holder]):
            asker, ms = (holder, 0.0) if i < 0 else (near.satellite[holder, i], near.ms[holder, i])
            rate = 0.0
            for group in range(demand.shape[1]):
                rate += demand[asker, group] * shares[pair, group]
            if rate == 0 or ms >= ground_ms[asker] or (i >= 0 and holds(holders, item, asker)):
                continue
            other = nearest_holder(holders, near, asker, item, ground_ms[asker], holder)
            without = miss_ms[asker, 0] + miss_ms[asker, 1] * sizes[pair] if other < 0 else near.ms[asker, other]
            saved[pair, min(i + 1, 1)] += rate * max(without - ms, 0)
    return saved
