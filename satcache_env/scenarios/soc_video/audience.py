"""The users and what they ask for. The seed fixes all of it, and no policy can touch it."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.settings import whole
from satcache_env.demand.regional import RegionalDemand
from satcache_env.demand.slots import plan_slots
from satcache_env.demand.zipf import zipf_laws
from satcache_env.errors import SatCacheWarning
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.street import Street, place_users

if TYPE_CHECKING:
    from satcache_env.readers import Trace


class Outline(NamedTuple):
    """What is known of an episode before its seed."""

    trace: "Trace | None"
    slots: int
    warmup_slots: int
    videos: int  # all that can appear, new ones included
    segments: Array | None  # [video], where a trace gives the sizes


def plan_episode(config: Config) -> Outline:
    trace, slots, warmup_slots = plan_slots(config, config.trace_sizes)
    videos = trace.item_count if trace else config.videos + _events(config, config.new_videos_per_hour, slots)
    segments = config.trace_segments()
    if trace and trace.sizes is not None and segments is not None:
        if count := np.count_nonzero(np.minimum(segments, config.chunk) > config.capacity_segments):
            _warn(f"{config.trace}: {count:,} item(s) are larger than the cache, and always come from the ground")
        if (grown := segments.sum() * config.segment_mb * 1e6 / max(trace.sizes.sum(), 1)) > 1.5:
            _warn(f"{config.trace}: whole segments make its items {grown:,.1f} times as large; lower segment_mb")
    return Outline(trace, slots, warmup_slots, videos, segments)


def _warn(message: str) -> None:
    warnings.warn(message, SatCacheWarning, stacklevel=2)


def _events(config: Config, per_hour: float, slots: int) -> int:
    """How many times something that happens to a share of the videos each hour has happened after `slots`."""
    return whole(per_hour * config.videos * slots * config.slot_s / 3600)


class Audience:
    def __init__(self, config: Config, plan: Outline, street: Street, seed: int) -> None:
        self.config = config
        self.trace = plan.trace
        placing, sizing, ranking, self.rng = np.random.default_rng(seed).spawn(4)
        self.users = (plan.trace.user_count if plan.trace else 0) or config.users
        self.places, along = place_users(street, self.users, placing, plan.trace and plan.trace.places_deg)
        self.zone = (along * config.satellites).astype(np.int32)

        lengths = sizing.uniform(config.min_video_s, config.max_video_s, plan.videos)
        segments = np.clip(np.ceil(lengths / config.segment_s), *config.segment_range).astype(np.int32)
        self.segments = segments = segments if plan.segments is None else plan.segments  # [video]
        left = segments[:, None] - config.chunk * np.arange(config.stride)
        self.unit_sizes = np.clip(left, 0, config.chunk).astype(np.int32).ravel()  # [item]; 0 for unused ids

        if plan.trace is None:
            spread = np.linspace(0, 1, config.regions) if config.regions > 1 else np.array([0.5])
            exponents = tuple(config.zipf_min + (config.zipf_max - config.zipf_min) * spread)
            laws = zipf_laws(config.videos, exponents, config.zipf_shift)
            arc = ((along + ranking.random()) % 1 * config.regions).astype(np.int32)
            self.region = ranking.permutation(config.regions)[arc]  # [user]
            self.demand = RegionalDemand(laws, config.rank_noise, ranking)

    def next_slot(self, slot: int) -> tuple[Array, Array]:
        """The user and the video of each request. Call it once for each slot, in order."""
        config = self.config
        count = self.config.requests_per_slot
        if self.trace is None:
            rates = (config.drift_per_hour, config.new_videos_per_hour)
            if any(rates):
                self.demand.drift(*(_events(config, rate, slot + 1) - _events(config, rate, slot) for rate in rates))
            users = self._anyone(count)
            return users, self.demand.draw(self.region, users)
        rows = slice(slot * count, (slot + 1) * count)
        videos = self.trace.items[rows]
        return self._anyone(len(videos)) if self.trace.users is None else self.trace.users[rows], videos

    def _anyone(self, count: int) -> Array:
        return (self.rng.random(count) * self.users).astype(np.int32)
