"""Users, their requests and their devices. The seed fixes all of it, and no policy can touch it."""

from typing import NamedTuple

import numpy as np

from satcache_env.cell.geometry import Crowd, distances, neighbours, on_circle, on_the_map
from satcache_env.core.arrays import Array
from satcache_env.demand.slots import Slots
from satcache_env.scenarios.d2d_social import devices
from satcache_env.scenarios.d2d_social.config import Config
from satcache_env.scenarios.d2d_social.demand import Demand, Law, asks_of, draw
from satcache_env.scenarios.d2d_social.people import Facts, draw_facts

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Slot(NamedTuple):
    """One slot's requests in time order; each is [request]."""

    user: Array
    item: Array
    cell: Array  # the user's station: 0 for the macro cell alone, then the small cells
    tier: Array  # OWN, DEVICE, or ORIGIN where it goes on to the stations


def station_positions(config: Config) -> Array:
    """[station, 2]. A few small cells stand on a circle, and many in a sunflower's pattern."""
    count = config.small_cells
    steps = np.arange(config.small_cells)
    if count <= 6:
        small = on_circle(count, 0.55 * config.radius_m * (count > 1))
    else:
        outward = config.radius_m * np.sqrt((steps + 0.5) / count)
        small = outward[:, None] * np.column_stack([np.cos(steps * GOLDEN_ANGLE), np.sin(steps * GOLDEN_ANGLE)])
    return np.vstack([np.zeros(2), small])


class Audience:
    def __init__(self, config: Config, slots: Slots, items: int, given: Facts | None, seed: int) -> None:
        self.config = config
        self.trace = slots.trace
        self.stations = station_positions(config)
        placing, describing, liking, giving, self.rng = np.random.default_rng(seed).spawn(5)
        self.facts = given or draw_facts(config, items, describing)
        self.users = len(self.facts.profile)
        stay = self.trace is not None and self.trace.users is not None  # a trace's users keep their place
        self.crowd = Crowd(self.users, config.radius_m, 0 if stay else config.walk_speed_mps * config.slot_s, placing)
        if self.trace and self.trace.places_deg is not None:
            self.crowd.positions = on_the_map(self.trace.places_deg, config.radius_m)
        self.demand = None if self.trace else Demand(config, self.facts, self.crowd.positions, liking)
        self.generosity = giving.exponential(size=self.users)  # without it, no one would ever make a first share
        self.shares = np.zeros(self.users)
        self.viewed = np.full((self.users, config.device_capacity_items), -1, np.int32)
        self.recent = asks_of(np.zeros(0, np.int32), np.zeros(0, np.int32), self.users)
        self._locate()

    def _locate(self) -> None:
        positions = self.crowd.positions
        reach = distances(positions, self.stations[1:])
        self.cell = np.where(reach.min(axis=1) <= self.config.small_range_m, 1 + reach.argmin(axis=1), 0)
        self.near = neighbours(positions, self.config.d2d_range_m)

    @property
    def willingness(self) -> Array:
        return devices.willingness(self.generosity + self.shares)

    def law(self, slot: int) -> Law:
        assert self.demand
        return self.demand.law(slot, self.recent)

    def next_slot(self, slot: int) -> Slot:
        """Call it once for each slot, in order. Devices store what they viewed, and users move, as it ends."""
        count = self.config.requests_per_slot
        trace = self.trace
        users = (self.rng.random(count) * self.users).astype(np.int32)
        if trace is None:
            items = draw(self.law(slot), users, self.rng.random(count))
        else:
            rows = slice(slot * count, (slot + 1) * count)
            items = trace.items[rows]
            users = users[: len(items)] if trace.users is None else trace.users[rows]
        uniform = self.rng.random(len(items))
        tiers, shared = devices.serve_nearby(self.viewed, self.near, self.willingness, users, items, uniform)
        served = Slot(users, items, self.cell[users], tiers)
        devices.view(self.viewed, users, items)
        self.shares = self.shares * 0.5 ** (1 / self.config.share_half_life_slots) + shared
        self.recent = asks_of(users, items, self.users)
        if self.crowd.step_m:
            self.crowd.walk()
            self._locate()
        return served

    def user_features(self) -> Array:
        """[user, 6] in [0, 1]: gender, age, occupation, willingness, distance to the user's station, and sector."""
        offset = self.crowd.positions - self.stations[self.cell]
        distance = np.minimum(np.hypot(*offset.T) / self.config.radius_m, 1)
        sector = np.arctan2(offset[:, 1], offset[:, 0]) / (2 * np.pi) % 1 * 6 // 1 % 6 / 5
        return np.column_stack([self.facts.profile, self.willingness, distance, sector])
