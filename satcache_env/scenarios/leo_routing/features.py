"""What an access satellite can work out about each candidate: from its routes, the last tables and its own probes."""

import math

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_routing.schedule import Schedule
from satcache_env.scenarios.leo_routing.service import GATEWAY, Routes, count_hops
from satcache_env.scenarios.leo_routing.tables import Tables, chance_cached

FEATURES = (
    *("valid", "active", "gateway", "ground_delay", "saving", "waste", "own", "known_in", "known_out"),
    *("listed", "predicted", "pushed_out", "recency", "turnover", "rate_here", "rate_pooled"),
)
VALID = FEATURES.index("valid")
ACTIVE = FEATURES.index("active")
IS_GATEWAY = FEATURES.index("gateway")
GROUND_DELAY = FEATURES.index("ground_delay")
SAVING = FEATURES.index("saving")
WASTE = FEATURES.index("waste")
OWN = FEATURES.index("own")
KNOWN_IN = FEATURES.index("known_in")
KNOWN_OUT = FEATURES.index("known_out")
LISTED = FEATURES.index("listed")
PREDICTED = FEATURES.index("predicted")
PUSHED_OUT = FEATURES.index("pushed_out")
RECENCY = FEATURES.index("recency")
TURNOVER = FEATURES.index("turnover")
RATE_HERE = FEATURES.index("rate_here")
RATE_POOLED = FEATURES.index("rate_pooled")
WIDTH = len(FEATURES)
HALF_DELAY_MS = 300  # the delay at which `ground_delay` is a half


@compiled
def observe(
    schedule: Schedule, routes: Routes, cache_at: Array, holders: Array, tables: Tables, batch: Array, probed: Array
) -> tuple[Array, ...]:
    """Features [agent, C, D]; then, each [agent, C]: the mask, the item, the ms that a hit saves and a miss wastes.

    An idle agent has only the gateway. Of `holders`, a satellite reads the one cache that it carries.
    """
    cost_ms = routes.cost_ms
    toward = routes.toward
    tariff = routes.tariff
    sent_s, rank, last_s, accesses, total, pooled, by_rank, _, _ = tables
    shape = (len(cache_at) - 1, len(cost_ms))
    capacity = by_rank.shape[1]
    out = np.zeros((*shape, WIDTH), np.float32)
    items = np.full(shape, -1, np.int32)
    mask = np.zeros(shape, np.int8)
    saved = np.zeros(shape)
    wasted = np.zeros(shape)
    for agent in range(shape[0]):
        out[agent, GATEWAY, VALID] = out[agent, GATEWAY, IS_GATEWAY] = mask[agent, GATEWAY] = 1
    for request in range(batch[0], batch[1]):
        here = schedule.access[request]
        item = schedule.item[request]
        now = schedule.snapshot[request] - routes.first
        rows = out[here]
        seconds = schedule.seconds[request]
        ground = cost_ms[GATEWAY, now, here]
        ground = ground if np.isfinite(ground) else tariff.timeout_ms
        for place in range(shape[1]):
            cost = cost_ms[place, now, here]
            cache = place - 1
            if place != GATEWAY:
                if not np.isfinite(cost):
                    continue
                saved[here, place] = ground - cost
                wasted[here, place] = cost - count_hops(toward, place, now, here) * tariff.refund_ms
                rows[place, RATE_POOLED] = _soft(capacity * pooled[item])
                rows[place, PUSHED_OUT] = 1
                if rank[cache, item]:
                    rows[place, LISTED] = 1
                    rows[place, PREDICTED], rows[place, PUSHED_OUT] = chance_cached(tables, cache, item, seconds)
                if total[cache]:
                    refills_per_s = total[cache] / sent_s / capacity  # accesses a second, in whole caches
                    rows[place, TURNOVER] = _soft((seconds - sent_s) * refills_per_s)
                    if accesses[cache, item]:
                        rows[place, RECENCY] = math.exp((last_s[cache, item] - seconds) * refills_per_s / 2)
                    rows[place, RATE_HERE] = _soft(capacity * accesses[cache, item] / total[cache])
            items[here, place] = item
            rows[place, VALID] = rows[place, ACTIVE] = mask[here, place] = 1
            rows[place, GROUND_DELAY] = ground / (ground + HALF_DELAY_MS)
            rows[place, SAVING] = max(0.5 + 0.5 * saved[here, place] / ground, 0)
            rows[place, WASTE] = min(wasted[here, place] / ground, 1)
        own = cache_at[here] + 1
        if own > 0:
            rows[own, OWN] = 1
            _know(rows[own], holds(holders, item, own - 1))
        earlier = schedule.previous[request]
        while earlier >= 0:  # newest first
            if probed[earlier] != 0:
                _know(rows[abs(probed[earlier])], probed[earlier] > 0)
            earlier = schedule.previous[earlier]
    return out, mask, items, saved, wasted


@compiled
def _soft(value: float) -> float:
    return value / (1 + value)


@compiled
def _know(row: Array, held: bool) -> None:
    """What a satellite has seen for itself overrides the tables. The first thing noted stands."""
    if row[VALID] and not (row[KNOWN_IN] or row[KNOWN_OUT]):
        row[KNOWN_IN] = held
        row[KNOWN_OUT] = not held
        row[PREDICTED] = held
