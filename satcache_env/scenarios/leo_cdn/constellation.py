"""Where the satellites are, whom they see, and how many requests each can expect along its coming ground track."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from skyfield.sgp4lib import theta_GMST1982

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.orbits.links import Links, links_within
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, propagate
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.ground import Ground, shares_at
from satcache_env.scenarios.leo_cdn.shells import shells_of

HORIZONS_MIN = (0, 2, 10, 75)  # 0 is the coming slot alone
BATCH = 16  # slots that are propagated together


class InView(NamedTuple):
    """Place p sees satellite[start[p] : start[p + 1]]."""

    start: Array
    satellite: Array


class Moment(NamedTuple):
    """The constellation as a slot starts, in the frame that turns with the Earth."""

    positions: Array  # [satellite, 3] km; NaN for a dead satellite
    beams: Array  # [3, satellite]: a place sees a satellite if its unit vector times this is at least 1
    links: Links  # of this moment alone
    view: InView  # of the cities
    shares: Array  # [city]: of the slot's requests, before `countries` keeps some
    expected: Array  # [satellite, region]: requests in the slot
    foreseen: Array  # the same, as the satellites reckon them


class Constellation:
    """It keeps the moments up to the longest horizon. They follow from the ephemeris, the map and the daily curve."""

    def __init__(self, config: Config, ground: Ground, swing: float, rng: np.random.Generator) -> None:
        self.config = config
        self.ground = ground
        self.swing = swing
        shells = shells_of(config)
        count = sum(map(len, shells))
        self.start_jd = shells[0].start_jd  # which is that of all
        self.start_s = rng.uniform(0, 86_400)
        self.dead = rng.permutation(count) < min(round(config.failed_share * count), count - 1)
        self.spans = [max(round(60 * minutes / config.slot_s), 1) for minutes in HORIZONS_MIN]
        self.weight = np.where(ground.chosen, ground.weight, 0)
        self.daily = np.bincount(ground.region, self.weight) * config.requests_per_slot / np.sum(~self.dead)
        self.coming: deque[Moment] = deque()
        self.flown = 0  # slots whose moments have been worked out
        self._look_ahead()
        self.sums = np.stack([sum(self.coming[i].foreseen for i in range(span)) for span in self.spans], axis=1)

    @property
    def now(self) -> Moment:
        return self.coming[0]

    def advance(self) -> None:
        past = self.coming.popleft()
        self._look_ahead()
        for horizon, span in enumerate(self.spans):
            self.sums[:, horizon] += self.coming[span - 1].foreseen - past.foreseen

    def forecast(self) -> Array:
        """[satellite, horizon, region]: the requests that it expects in a slot, on average up to each horizon.

        After `HORIZONS_MIN` comes a day, in which a satellite passes over everyone, and so gets an equal share.
        """
        forecast = np.empty((len(self.sums), len(self.spans) + 1, self.ground.regions), np.float32)
        forecast[:, :-1] = (self.sums > 1e-9) * self.sums / np.array(self.spans)[:, None]
        forecast[:, -1] = self.daily
        return forecast

    def utc_hour(self, slot: int) -> float:
        return ((self.start_jd + 0.5) * 24 + (self.start_s + slot * self.config.slot_s) / 3600) % 24

    def _look_ahead(self) -> None:
        while len(self.coming) < self.spans[-1]:
            self.coming.extend(self._fly(np.arange(self.flown, self.flown + BATCH)))
            self.flown += BATCH

    def _fly(self, slots: Array) -> Iterator[Moment]:
        config = self.config
        ground = self.ground
        shells = shells_of(config)
        satellites = [satellite for shell in shells for satellite in shell.satellites]
        seconds = self.start_s + slots * config.slot_s
        inertial, velocity = propagate(satellites, self.start_jd, seconds, lost_is_error=False)
        links = links_within(shells, inertial, velocity, config.polar_cutoff_deg)
        links.length_km[self.dead[:, None] | self.dead[links.other]] = np.inf
        turned = (inertial[..., 0] + 1j * inertial[..., 1]) * np.exp(
            -1j * theta_GMST1982(self.start_jd, seconds / 86_400)[0]
        )[:, None]
        positions = np.stack([turned.real, turned.imag, inertial[..., 2]], axis=2)
        positions[:, self.dead] = np.nan
        radius = np.sqrt(np.einsum("tsk,tsk->ts", positions, positions))
        mask = np.radians(config.elevation_mask_deg)
        footprint = np.arccos(np.minimum(EARTH_RADIUS_KM / radius * np.cos(mask), 1)) - mask
        beams = (
            np.nan_to_num(positions / (radius * np.cos(footprint))[..., None]).swapaxes(1, 2).astype(np.float32, "C")
        )
        for i, slot in enumerate(slots):
            shares = shares_at(ground, self.swing, self.utc_hour(slot))
            requests = np.where(ground.chosen, shares, 0) * config.requests_per_slot
            view = in_view(ground.cities, beams[i])
            shape = len(satellites), ground.regions
            expected = foreseen = _expected(view, requests, ground.region, shape)
            if self.swing and not config.knows_daily_curve:
                foreseen = _expected(view, self.weight * config.requests_per_slot, ground.region, shape)
            linked = Links(links.other[i], links.length_km[i])
            yield Moment(positions[i], beams[i], linked, view, shares, expected, foreseen)


@compiled
def in_view(places: Array, beams: Array) -> InView:
    count = beams.shape[1]
    start = np.zeros(len(places) + 1, np.int64)
    found = np.empty(len(places) * 16 + count, np.int32)
    seen = np.zeros(-(-count // 8) * 8, np.uint8)
    total = 0
    eights = seen.view(np.uint64)  # few satellites are in view, so eight at a time are passed over
    for place in range(len(places)):
        x = np.float32(places[place, 0])
        y = np.float32(places[place, 1])
        z = np.float32(places[place, 2])
        for satellite in range(count):
            seen[satellite] = x * beams[0, satellite] + y * beams[1, satellite] + z * beams[2, satellite] >= 1
        if total + count > len(found):
            found = np.concatenate((found, found))
        total = _list(seen, eights, found, total)
        start[place + 1] = total
    return InView(start, found[:total].copy())


@compiled_leaf
def _list(seen: Array, eights: Array, found: Array, total: int) -> int:
    for group in range(len(eights)):
        if eights[group]:
            for satellite in range(8 * group, 8 * group + 8):
                if seen[satellite]:
                    found[total] = satellite
                    total += 1
    return total


@compiled
def _expected(view: InView, requests: Array, region: Array, shape: tuple[int, int]) -> Array:
    expected = np.zeros(shape)
    for city in range(len(requests)):
        for i in range(view.start[city], view.start[city + 1]):
            expected[view.satellite[i], region[city]] += requests[city] / (view.start[city + 1] - view.start[city])
    return expected
