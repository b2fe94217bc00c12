"""How a request is served, and what that costs: from the access satellite, along the ring, or from the ground."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from satcache_env.caching.window import Requests
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.prefetch import prefetch_rows
from satcache_env.orbits.propagate import LIGHT_KM_PER_MS
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.street import Attachment, Street


class Links(NamedTuple):
    saving_ms: Array  # [segments, hops]: against the ground; negative where the ring may not or would not serve
    ground_ms: Array  # [segments]: from the ground station to the access satellite
    segment_kbit: float
    flight_ms_per_km: float  # 0 without propagation


class Slot(NamedTuple):
    """One slot's requests for cached units, and for each of them what does not depend on the caches."""

    requests: Requests
    zone: Array
    access_ms: Array  # from the access satellite down to the user
    video_share: Array  # the unit's part of its video
    videos: int


def build_links(config: Config, street: Street) -> Links:
    kbit = config.segment_mb * 8000
    flight = config.propagation / LIGHT_KM_PER_MS
    size = kbit * np.arange(config.chunk + 1)
    hops = np.arange(config.satellites + 1)  # as many hops as there are satellites stands for "no holder"
    ground = size / config.feeder_rate_mbps + config.feeder_range_km * flight
    saving = ground[:, None] - hops * (size / config.link_rate_mbps + street.link_km * flight)[:, None]
    saving[np.isclose(saving, 0)] = 0  # a tie with the ground goes to the ring
    saving[:, config.hop_limit + 1 :] = -1
    return Links(saving, ground, kbit, flight)


@compiled
def hops_to_others(holders: np.uint64, satellite: int, satellites: int) -> tuple[int, int]:
    """Hops to the nearest other holder ahead and behind, from a bit mask. Both are `satellites` if there is none."""
    one = np.uint64(1)
    here = np.uint64(satellite)
    ring = np.uint64(satellites)
    others = ((holders >> here) >> one) | ((holders & ((one << here) - one)) << (ring - here - one))
    # Bit k stands for the satellite k + 1 places ahead. There is no branch, as it would be mispredicted half the time.
    ahead = min(int(np.int64(trailing_zeros(others))) + 1, satellites)
    return ahead, satellites - 64 + int(np.int64(leading_zeros(others)))


@compiled
def arrange(users: Array, videos: Array, zones: Array, access: Attachment, units: Array, links: Links) -> Slot:
    """Cut video requests into requests for units, grouped by satellite. `units` is sizes, [video, unit]."""
    satellites = links.saving_ms.shape[1] - 1
    stride = units.shape[1]
    receiver, rate_mbps, range_km = access
    start = np.zeros(satellites + 1, np.int64)
    prefetch_rows(units, videos)
    for i in range(len(videos)):
        start[index(receiver[i] + 1)] += 1 if stride == 1 else np.count_nonzero(units[videos[i]])
    start = np.cumsum(start)
    count = start[-1]
    free = start.astype(index)
    items = np.empty(count, np.int32)
    sizes = np.empty(count, np.int32)
    zone = np.empty(count, np.int32)
    access_ms = np.empty(count)
    video_share = np.ones(count)
    for i in range(len(videos)):
        video = index(videos[i])
        satellite = index(receiver[i])
        for k in range(stride):
            at = free[satellite]
            size = units[video, k]
            if size == 0:  # a short video has fewer units
                break
            free[satellite] = at + index(1)
            items[at] = videos[i] * stride + k
            sizes[at] = size
            zone[at] = zones[index(users[i])]
            access_ms[at] = size * links.segment_kbit / rate_mbps[i] + range_km[i] * links.flight_ms_per_km
            if stride > 1:
                video_share[at] = size / units[video].sum()
    return Slot(Requests(start, items, sizes), zone, access_ms, video_share, len(videos))


DELAY_MS, SAVED_MS, HITS, LOCAL_HITS, VIDEOS = range(5)  # the columns of `serve`'s totals


@compiled
def serve(slot: Slot, holders: Array, links: Links) -> tuple[Array, Array]:
    """Serve each request from its nearest source. Returns the ms saved [request], and totals [satellite, 5]."""
    (start, items, sizes), _, access_ms, video_share, _ = slot
    saving_ms = links.saving_ms
    ground_ms = links.ground_ms
    satellites = len(start) - 1
    saved = np.empty(len(items))
    totals = np.zeros((satellites, 5))
    prefetch_rows(holders, items)
    for satellite in range(satellites):
        delay = saved_here = hits = local_hits = videos = 0.0
        for i in range(index(start[satellite]), index(start[satellite + 1])):
            mask = holders[index(items[i]), 0]
            size = index(sizes[i])
            local = np.int64((mask >> np.uint64(satellite)) & np.uint64(1))
            ahead, behind = hops_to_others(mask, satellite, satellites)
            by_ring = saving_ms[size, index(min(ahead, behind) * (1 - local))]
            saved[i] = max(by_ring, 0.0)
            delay += access_ms[i] + ground_ms[size] - saved[i]
            saved_here = saved_here + saved[i]
            videos = videos + video_share[i]
            hits = hits + video_share[i] * (by_ring >= 0)
            local_hits = local_hits + video_share[i] * local
        totals[satellite] = delay, saved_here, hits, local_hits, videos
    return saved, totals


@compiled
def video_delays(slot: Slot, saved_ms: Array, links: Links, stride: int) -> Array:
    """The ms of each request for a video, grouped by satellite: the sum over its units, which lie together."""
    delays = np.zeros(slot.videos)
    video = -1
    _, items, sizes = slot.requests
    for i in range(len(items)):
        video += stride == 1 or items[i] % stride == 0
        delays[index(video)] += slot.access_ms[i] + links.ground_ms[index(sizes[i])] - saved_ms[i]
    return delays


@compiled
def marginal_savings(requests: Requests, rows: Array, holders: Array, links: Links) -> Array:
    """The ms that each satellite saves these requests by holding an item, given the others: [row, satellite].

    `rows` gives each request's place in `holders` [row], or -1 to leave it out.
    """
    ring = len(requests.start) - 1
    gains = np.zeros((len(holders), ring))
    for asker in range(ring):
        for i in range(requests.start[asker], requests.start[asker + 1]):
            for holder in range(ring if rows[i] >= 0 else 0):
                bit = np.uint64(1) << np.uint64(holder)
                mask = holders[rows[i]]
                size = requests.sizes[i]
                with_it = saving(links.saving_ms, size, mask | bit, asker, ring)
                gains[rows[i], holder] += with_it - saving(links.saving_ms, size, mask & ~bit, asker, ring)
    return gains


@compiled
def saving(saving_ms: Array, size: int, holders: np.uint64, satellite: int, ring: int) -> float:
    """The ms that a request at this satellite saves against the ground."""
    ahead, behind = hops_to_others(holders, satellite, ring)
    return max(saving_ms[size, 0 if (holders >> np.uint64(satellite)) & np.uint64(1) else min(ahead, behind)], 0.0)
