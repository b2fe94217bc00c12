"""Synthetic content: a catalogue for each region, a global one, and a small one for flash crowds.

It changes once a minute, so that a seed gives the same new items and crowds in slots of any length.
"""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.settings import whole
from satcache_env.demand.zipf import draw_items, mandelbrot_zipf, zipf_laws
from satcache_env.scenarios.leo_cdn.config import UNITS, Config

FLASH_ITEMS = 10
FADE = (1.5, 3.0)  # a displaced item's rank grows by a factor in this range


def item_count(config: Config, slots: int) -> int:
    """All that can appear in an episode."""
    minutes = _minutes_begun(config, slots)
    return config.items + _arrivals(config, minutes) + FLASH_ITEMS * (_flashes(config, minutes) + 1)


def _minutes_begun(config: Config, slots: int) -> int:
    return math.ceil(slots * config.slot_s / 60)


def _arrivals(config: Config, minutes: int) -> int:
    return whole(config.new_items_per_hour * config.items * minutes / 60)


def _flashes(config: Config, minutes: int) -> int:
    return math.ceil(config.flash_crowds_per_hour * minutes / 60)


def draw_sizes(config: Config, count: int, rng: np.random.Generator) -> Array:
    """Log-normal with a mean of `UNITS`, rounded."""
    sizes = UNITS * rng.lognormal(-(config.size_spread**2) / 2, config.size_spread, count)
    return np.maximum(np.rint(sizes), 1).astype(np.int32)


class Catalogues:
    """Catalogue r is region r's, and the next is the global one. Ids are shuffled, so they say nothing of an item."""

    def __init__(self, config: Config, regions: int, slots: int, rng: np.random.Generator) -> None:
        self.config = config
        self.regions = regions
        naming, self.changing, self.rng, timing = rng.spawn(4)
        self.ids = naming.permutation(item_count(config, slots)).astype(np.int32)
        length = config.items // (regions + 1)
        self.used = (regions + 1) * length
        self.item_at = self.ids[: self.used].reshape(regions + 1, length).copy()  # [catalogue, rank]
        self.laws = zipf_laws(length, (config.zipf_exponent,), 0.0)
        self.flash_law = mandelbrot_zipf(FLASH_ITEMS, 1)
        # The truth, which only oracles read: each item's catalogue, and its chance there.
        self.home = np.zeros(len(self.ids), np.int8)
        self.chance = np.zeros(len(self.ids))
        self.home[self.item_at] = np.arange(regions + 1)[:, None]
        self.chance[self.item_at] = self.laws.probability
        # One flash crowd starts at a random time in each of equal periods, and ends any that is still going on.
        period_min = 60 / (config.flash_crowds_per_hour or np.inf)
        count = _flashes(config, _minutes_begun(config, slots))
        self.flash_minutes = set(((np.arange(count) + timing.random(count)) * period_min).astype(int).tolist())
        self.flash_items = self.ids[:0]
        self.flash_region = 0
        self.flash_until_s = 0.0

    def advance(self, slot: int, region_shares: Array) -> None:
        """Make the changes that come before this slot's requests."""
        config = self.config
        for minute in range(_minutes_begun(config, slot), _minutes_begun(config, slot + 1)):
            self._change(minute, region_shares)
        has_crowd = slot * config.slot_s < self.flash_until_s
        self.flash_requests = round(config.flash_share * config.requests_per_slot) if has_crowd else 0

    def _change(self, minute: int, region_shares: Array) -> None:
        rng = self.changing
        catalogues, length = self.item_at.shape
        for item in self._new(_arrivals(self.config, minute + 1) - _arrivals(self.config, minute)):
            catalogue = rng.integers(catalogues)
            rank = int(rng.integers(length))
            self.home[item] = catalogue
            while rank < length:  # it pushes the item of that rank down, and so on until one drops out
                self.chance[item] = self.laws.probability[0, rank]
                item, self.item_at[catalogue, rank] = self.item_at[catalogue, rank], item
                rank = int((rank + 1) * rng.uniform(*FADE))
            self.chance[item] = 0
        if minute in self.flash_minutes:
            self.chance[self.flash_items] = 0
            self.flash_items = self._new(FLASH_ITEMS)
            self.flash_region = int(rng.choice(self.regions, p=region_shares))
            self.home[self.flash_items] = catalogues
            self.chance[self.flash_items] = self.flash_law
            self.flash_until_s = 60 * minute + self.config.flash_s

    def _new(self, count: int) -> Array:
        self.used += count
        return self.ids[self.used - count : self.used]

    def draw(self, regions: Array) -> Array:
        """An item for each request from these regions."""
        own, which = self.rng.random((2, len(regions)))
        catalogue = np.where(own < self.config.regional_share, regions, self.regions)
        tables = np.broadcast_to(self.laws.table, self.item_at.shape)  # all catalogues have the same law
        return draw_items(tables, self.item_at, catalogue, np.arange(len(regions)), which)

    def draw_flash(self) -> Array:
        return self.rng.choice(self.flash_items, self.flash_requests, p=self.flash_law)

    def by_catalogue(self, expected: Array, flash_scale: float) -> Array:
        """Requests by region [..., region] as requests by catalogue. `flash_scale` is the crowd's over its region's."""
        share = self.config.regional_share
        others = (1 - share) * expected.sum(axis=-1), flash_scale * expected[..., self.flash_region]
        return np.concatenate([share * expected, np.stack(others, axis=-1)], axis=-1)
