"""A step of the ring as one compiled call: going back to Python between its parts costs more than most of them."""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.caching.store import Caches
from satcache_env.caching.window import Window, keep_in_order
from satcache_env.core.arrays import Array
from satcache_env.core.caching_world import Infos, show
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.soc_video.digests import Counts, Weights, record
from satcache_env.scenarios.soc_video.features import observe
from satcache_env.scenarios.soc_video.service import (
    LOCAL_HITS,
    SAVED_MS,
    VIDEOS,
    Links,
    Slot,
    arrange,
    serve,
    video_delays,
)
from satcache_env.scenarios.soc_video.street import Radio, attach

REWARDS = ("team", "own", "paper")
TEAM, OWN, PAPER = range(3)
Plain = tuple[Any, ...]  # Numba takes a plain tuple from Python three times as fast as a named one


class Rules(NamedTuple):
    reward: int  # its place in `REWARDS`
    reward_per_ms: float
    load: float  # requests at a satellite in a slot, on average
    stride: int
    chunk: int
    most_cached: int
    per_request: float


class Ring(NamedTuple):
    """What lasts an episode."""

    rules: Rules
    caches: Caches
    window: Window
    counts: Counts
    links: Links
    radio: Radio
    positions: Array  # [slot, satellite, 3]
    places: Array  # [user, 3]
    zones: Array  # [user]

    def plain(self) -> Plain:
        return tuple(tuple(part) if isinstance(part, tuple) else part for part in self)


@compiled
def _named(plain: Plain) -> Ring:
    rules, caches, window, counts, links, radio = plain[:6]
    return Ring(
        Rules(*rules), Caches(*caches), Window(*window), Counts(*counts), Links(*links), Radio(*radio), *plain[6:]
    )


@compiled
def receive(plain: Plain, cycle: int, users: Array, videos: Array) -> tuple[Slot, Array]:
    """A slot's requests, and the satellite of each, with the satellites where they are as the slot starts."""
    ring = _named(plain)
    access = attach(ring.positions[cycle], ring.places, users, ring.radio)
    units = ring.caches.size.reshape(-1, ring.rules.stride)
    return arrange(users, videos, ring.zones, access, units, ring.links), access.satellite


@compiled
def step(
    plain: Plain, keys: Array, cycle: int, users: Array, videos: Array, decays: Plain, infos: Infos, out: Array
) -> Plain:
    """Keep the best candidates, serve the slot, and conclude it."""
    ring = _named(plain)
    written = keep_in_order(ring.caches, ring.window, keys)
    slot, satellites = receive(plain, cycle, users, videos)
    saved_ms, totals = serve(slot, ring.caches.holders, ring.links)
    rewards = conclude(plain, cycle, slot, saved_ms, totals, decays, infos, out)
    return (
        written,
        satellites,
        slot.requests[:],
        totals,
        video_delays(slot, saved_ms, ring.links, ring.rules.stride),
        rewards,
    )


@compiled
def conclude(
    plain: Plain, cycle: int, slot: Slot, saved_ms: Array, totals: Array, decays: Plain, infos: Infos, out: Array
) -> Array:
    """Count a slot that has been served, open the next window, and observe it into `out`. Returns the rewards."""
    ring = _named(plain)
    weights = Weights(*decays)
    rules, caches, window, counts = ring[:4]
    record(counts, slot, weights)
    earned, rewards = _rewards(ring, slot, saved_ms, totals, weights)
    show(caches, slot.requests, slot.requests, earned, rules.most_cached, window, infos)
    then = ring.positions[cycle + 1]
    observe(window, caches.holders, counts, weights, then, rules.chunk, rules.per_request, out)
    return rewards


@compiled
def _rewards(ring: Ring, slot: Slot, saved_ms: Array, totals: Array, weights: Weights) -> tuple[Array, Array]:
    """What each request earned, and each satellite's reward."""
    rules = ring.rules
    start, items, sizes = slot.requests
    count = len(totals)
    if rules.reward == TEAM:
        return saved_ms * rules.reward_per_ms, np.full(count, totals[:, SAVED_MS].sum() * rules.reward_per_ms)
    earned = saved_ms * (rules.reward_per_ms * count)
    rewards = np.zeros(count)
    for satellite in range(count):
        hit_ratio = totals[satellite, LOCAL_HITS] / totals[satellite, VIDEOS]
        for i in range(start[satellite], start[satellite + 1]):
            if rules.reward == PAPER:  # with no hits the exponent is −∞, and the reward its limit, 0
                popularity = ring.counts.table[items[i], satellite] * np.float32(weights.satellite_scale / rules.load)
                delay_s = (slot.access_ms[i] + ring.links.ground_ms[sizes[i]] - saved_ms[i]) / 1000
                earned[i] = popularity * np.exp(-delay_s / hit_ratio)
            rewards[satellite] += earned[i]
    return earned, rewards
