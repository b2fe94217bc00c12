"""The users, the satellites that each sees, and what they ask for. The seed fixes all of it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.slots import Slots
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.kernels.jit import compiled
from satcache_env.orbits.ground import ground_positions, scattered
from satcache_env.orbits.propagate import EPOCH_JD, period_s, propagate
from satcache_env.orbits.shell import walker
from satcache_env.scenarios.leo_coded.config import Config


class Slot(NamedTuple):
    """One slot's requests."""

    file: Array  # [request]
    seen: Array  # [request, R]: the satellites in view, highest first, then -1
    luck: Array  # [request]: uniform, for whether random blocks are independent
    user: Array  # [request]


def shell_positions(config: Config, slots: int) -> Array:
    """[slot, satellite, 3]"""
    per_plane = config.satellites // config.planes
    phasing = config.phasing % config.planes
    shape = config.planes, per_plane, config.inclination_deg, period_s(config.altitude_km), phasing
    return _flown(shape, slots, config.slot_s)


@lru_cache(maxsize=1)
def _flown(shape: tuple[int, int, float, float, int], slots: int, slot_s: float) -> Array:
    """Worlds with the same shell share this array, and none writes to it."""
    return propagate(walker("delta", *shape).satellites, EPOCH_JD, np.arange(slots + 1) * slot_s)[0]


class Audience:
    def __init__(self, config: Config, plan: Slots, positions: Array | None, seed: int) -> None:
        self.config = config
        self.trace = plan.trace
        self.positions = positions
        placing, ranking, self.rng = np.random.default_rng(seed).spawn(3)
        users = (plan.trace.user_count if plan.trace else 0) or config.users
        given = plan.trace.places_deg if plan.trace else None
        self.places_deg = scattered(users, config.max_latitude_deg, placing) if given is None else given
        if plan.trace:
            used = plan.trace.items[: plan.slots * config.requests_per_slot]
            self.popularity = np.bincount(used, minlength=plan.trace.item_count) / len(used)
        else:
            self.popularity = ranking.permutation(mandelbrot_zipf(config.files, config.zipf_exponent))
        self.cumulative = self.popularity.cumsum()
        self.seen = self._look(0)

    def _look(self, slot: int) -> Array:
        """[user, R]"""
        config = self.config
        if self.positions is None:  # everyone sees all R, and they take turns to be the highest
            return (np.arange(len(self.places_deg))[:, None] + np.arange(config.max_in_view)) % config.max_in_view
        places, up = ground_positions(self.places_deg, EPOCH_JD, np.array([slot * config.slot_s]))
        lowest = math.sin(math.radians(config.elevation_mask_deg))
        return highest_in_view(self.positions[slot], places[0], up[0], lowest, config.max_in_view)

    def next_slot(self, slot: int) -> Slot:
        """Call it once for each slot, in order. `seen` then is for the slot after."""
        count = self.config.requests_per_slot
        trace = self.trace
        anyone, which, luck = self.rng.random((3, count))
        users = (anyone * len(self.seen)).astype(np.int64)
        if trace is None:
            files = np.searchsorted(self.cumulative, which * self.cumulative[-1], side="right").astype(np.int32)
        else:
            rows = slice(slot * count, (slot + 1) * count)
            files = trace.items[rows]
            users = users[: len(files)] if trace.users is None else trace.users[rows]
        served = Slot(files, self.seen[users], luck[: len(files)], users)
        if self.positions is not None:
            self.seen = self._look(slot + 1)
        return served


@compiled
def highest_in_view(satellites: Array, places: Array, up: Array, lowest_sine: float, most: int) -> Array:
    seen = np.full((len(places), most), -1)
    sines = np.full((len(places), most), -1.0)
    for user in range(len(places)):
        for satellite in range(len(satellites)):
            height = distance2 = 0.0
            for k in range(3):
                offset = satellites[satellite, k] - places[user, k]
                height = height + offset * up[user, k]
                distance2 = distance2 + offset * offset
            if height < 0 or height < lowest_sine * math.sqrt(distance2):
                continue
            moving = satellite
            sine = height / math.sqrt(distance2)
            for place in range(most):  # insert it in order
                if sine > sines[user, place]:
                    moving, seen[user, place] = seen[user, place], moving
                    sine, sines[user, place] = sines[user, place], sine
    return seen
