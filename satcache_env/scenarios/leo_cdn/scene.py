"""The part of an episode that no action can change: orbits, links, routes, failures, requests and their counts.

A scene keeps only the coming slot and the last one, so its memory does not grow with the episode. Several worlds may
share one if they run in lock-step.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.slots import Slots
from satcache_env.scenarios.leo_cdn.audience import Audience, Slot
from satcache_env.scenarios.leo_cdn.broadcasts import Counts
from satcache_env.scenarios.leo_cdn.config import FILTER_SETTINGS, Config
from satcache_env.scenarios.leo_cdn.constellation import Constellation, Moment
from satcache_env.scenarios.leo_cdn.features import with_neighbours
from satcache_env.scenarios.leo_cdn.ground import Ground
from satcache_env.scenarios.leo_cdn.network import Network, build_network
from satcache_env.scenarios.leo_cdn.outages import outage_chances, steps_before
from satcache_env.scenarios.leo_cdn.window import draw_prefetch_rows

# The settings that a policy may change, and that no scene depends on. Any other difference makes another scene.
POLICY_SETTINGS = {
    *("caching", "capacity_items", "writes_per_day", "tile", "routing", "smoothing_s", "softness_ms", "broadcasts"),
    *("admission", *FILTER_SETTINGS, "ageing_s"),
    *("reward", "interface", "features", "hidden_features", "metrics", "message_rounds"),
}


def same_scene(config: Config, other: Config) -> bool:
    return config.model_dump(exclude=POLICY_SETTINGS) == other.model_dump(exclude=POLICY_SETTINGS)


class Conditions(NamedTuple):
    """The network in one slot."""

    moment: Moment
    working: Array  # [gateway]
    network: Network
    ground_ms: Array  # [satellite]: what it expects of a miss through the nearest gateway, if idle; infinite with none
    miss_ms: Array  # the same, or else the timeout

    def added_ms(self, satellite: int, where: int, size: int) -> float:
        """What a miss adds on idle links, if the neighbour in this place serves it, or else the ground."""
        return float(self.network.near.ms[satellite, where] if where >= 0 else self.ground_ms[satellite])


class Played(NamedTuple):
    """A slot that has begun."""

    cycle: int
    conditions: Conditions
    slot: Slot
    uncached_ms: Array  # [request]: its delay by `ground_ms`; with no path, the timeout
    counts_sent: int  # in a broadcast at its end
    has_flash_crowd: bool


def from_the_ground_ms(slot: Slot, ground_ms: Array, timeout_ms: float) -> Array:
    """[request]: its delay with no cache in space and no queueing, given each satellite's round trip to the ground."""
    through_ms = slot.access_ms + ground_ms[slot.satellite]
    return np.where((slot.satellite >= 0) & np.isfinite(through_ms), through_ms, timeout_ms)


class Scene:
    """
    Attributes:
        cycle: The number of the coming slot.
        now: Its conditions.
        requested: [item], whether anyone has asked for it yet.
        prefetch_draws: The random numbers from which the coming slot's offers for prefetching are made.
    """

    played: Played | None = None
    prefetch_draws: Array

    def __init__(self, config: Config, plan: Slots, ground: Ground, items: int, seed: int) -> None:
        self.config = config
        self.plan = plan
        self.ground = ground
        flying, asking, self.failing, self.prefetching = np.random.default_rng(seed).spawn(4)
        self.constellation = Constellation(config, ground, 0 if plan.trace else config.daily_swing, flying)
        self.audience = Audience(config, plan, items, ground, asking)
        self.counts = Counts(config, items, ground.regions)
        self.requested = np.zeros(items, bool)
        self.cycle = 0
        self._begin_slot(working=self.failing.random(len(ground.gateways)) >= config.outage_share)

    def play(self, cycle: int) -> Played:
        """This slot's requests, which are drawn for the first world to ask."""
        if self.played is None or self.played.cycle != cycle:
            assert cycle == self.cycle, "worlds that share a scene must run in lock-step"
            self.played = self._draw_requests()
        return self.played

    def move_on(self, cycle: int) -> None:
        """From this slot to the next, as soon as the first world has served it. The others serve it from `played`."""
        if cycle != self.cycle:
            return
        self.cycle += 1
        self.constellation.advance()
        working = self.now.working
        failed, mended = outage_chances(self.config)
        for _ in range(steps_before(self.config, self.cycle)):
            changed = self.failing.random(len(working)) < np.where(working, failed, mended)
            working = working ^ changed
        self._begin_slot(working)
        self.prefetch_draws = draw_prefetch_rows(self.prefetching, len(self.now.ground_ms), self.config.prefetch_rows)

    @cached_property
    def forecast(self) -> Array:
        """[satellite, horizon, region]: see `Constellation.forecast`."""
        return self.constellation.forecast()

    @cached_property
    def rate_weights(self) -> Array:
        """[satellite, region, rate]: what turns an item's counts into the requests a minute of each rate feature."""
        a_minute = self.forecast * (self.counts.per_count() * (60 / self.config.slot_s))
        return with_neighbours(a_minute, self.now.network.near, self.now.ground_ms)

    def _draw_requests(self) -> Played:
        slot = self.audience.draw(self.cycle, self.now.moment)
        heard = slot.satellite >= 0
        uncached_ms = from_the_ground_ms(slot, self.now.ground_ms, self.config.timeout_ms)
        self.requested[slot.item] = True
        counts_sent = self.counts.record(slot.item[heard], self.ground.region[slot.city[heard]])
        has_flash_crowd = bool(self.audience.catalogues and self.audience.catalogues.flash_requests)
        return Played(self.cycle, self.now, slot, uncached_ms, counts_sent, has_flash_crowd)

    def _begin_slot(self, working: Array) -> None:
        config = self.config
        moment = self.constellation.now
        network = build_network(moment, self.ground.gateways, working, config.directory_hops, self.ground.backhaul.ms)
        ground_ms = network.routes.ms[:, 0] + config.assumed_origin_ms
        miss_ms = np.where(np.isfinite(ground_ms), ground_ms, config.timeout_ms)
        self.now = Conditions(moment, working, network, ground_ms, miss_ms)
        for of_the_last_slot in ("forecast", "rate_weights"):
            vars(self).pop(of_the_last_slot, None)
        if self.cycle < self.plan.slots:
            self.audience.prepare(self.cycle, moment)
