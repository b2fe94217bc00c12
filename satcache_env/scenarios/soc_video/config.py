"""The settings and presets of soc_video."""

import math
from statistics import median
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from satcache_env.caching.eviction import CACHING_MEANING, Caching
from satcache_env.core.arrays import Array
from satcache_env.core.overload import require_carried
from satcache_env.core.settings import InputFile, because, whole
from satcache_env.demand.settings import FROM_TRACE, USERS_FROM_TRACE, ReplaySettings
from satcache_env.orbits.recover import pick_shell
from satcache_env.orbits.shell import Shell, altitude_km

LONGEST_VIDEO_S = 86_400
MOST_SATELLITES = 64  # an item's holders are one word of bits


class Config(ReplaySettings):
    catalogue_setting = "videos"
    rewards = ("team", "own", "paper", "difference")

    # The ring
    satellites: int = Field(11, ge=1, le=MOST_SATELLITES, description="Satellites, evenly spaced in one plane")
    altitude_km: float = Field(780, ge=200, le=40_000, description="Height of the orbit")
    inclination_deg: float = Field(86.4, ge=1, le=179, description="Inclination of the plane")
    orbits: InputFile | None = Field(None, description="A TLE or OMM file; one of its planes replaces the three above")
    plane: int = Field(0, ge=0, description="Which plane of that file, from west to east")
    shell_inclination_deg: float | None = Field(None, ge=0, le=180, description="Picks a shell of that file")
    shell_altitude_km: float | None = Field(None, gt=0, description="Likewise; with neither, its largest is used")
    elevation_mask_deg: float = Field(8.2, ge=0, le=80, description="Lowest elevation at which a user is covered")
    users: int = Field(2000, ge=1, le=10**7, description="Users in the street; a trace with users brings its own")

    # Videos and caches
    videos: int = Field(20_000, ge=1, le=10**7, description="Videos on offer at any time; a trace brings its own")
    min_video_s: float = Field(4, gt=0, description="Shortest video; lengths are uniform")
    max_video_s: float = Field(15, gt=0, le=LONGEST_VIDEO_S, description="Longest video")
    segment_s: float = Field(2, ge=0.1, description="Length of a segment; a video is rounded up to whole segments")
    segment_mb: float = Field(0.5, ge=0.001, le=10**4, description="Size of a segment")
    trace_sizes: bool = Field(True, description="Videos take the sizes of a trace that has them, in whole segments")
    chunk_segments: int | None = Field(None, ge=1, description="Segments in a cached unit; none caches whole videos")
    capacity_mb: float = Field(300, ge=0, le=10**9, description="Cache of each satellite")
    caching: Caching = Field("agent", description=CACHING_MEANING)
    candidates: int | None = Field(
        None, ge=2, le=10**6, description="Window size C; none fits the whole cache and a slot's misses"
    )

    # Demand
    regions: int = Field(6, ge=1, le=360, description="Equal arcs of the street, each with its own law")
    zipf_min: float = Field(0.6, ge=0, le=10, description="Lowest exponent z; regions are spread evenly to the highest")
    zipf_max: float = Field(1.2, ge=0, le=10, description="Highest exponent z")
    zipf_shift: float = Field(2, ge=0, description="Mandelbrot's shift q")
    rank_noise: float = Field(1.5, ge=0, le=100, description="σ of the normal noise on a video's log rank in a region")
    drift_per_hour: float = Field(0.1, ge=0, le=100, description="Rank swaps an hour, as a share of the videos")
    new_videos_per_hour: float = Field(0.05, ge=0, le=100, description="Share of the videos replaced in an hour")

    # Links
    bandwidth_mhz: float = Field(5.32, gt=0, description="Bandwidth of a user's access link")
    snr_db: float = Field(20, ge=-30, le=100, description="Signal to noise straight below a satellite")
    interference_db: float = Field(-15, le=0, description="Co-channel gain from each other satellite in sight")
    link_rate_mbps: float = Field(80, gt=0, description="Rate between neighbouring satellites")
    feeder_rate_mbps: float = Field(14.3, gt=0, description="Rate from the ground station")
    feeder_range_km: float = Field(1500, ge=0, description="Distance to the ground station, for propagation")
    max_hops: int | None = Field(None, ge=0, description="Hop limit H; none is the most allowed, link / feeder rate")
    propagation: bool = Field(True, description="Add the time of flight to each leg")

    # The episode
    slot_s: float = Field(10, gt=0, le=3600, description="Length of a slot")
    requests_per_slot: int = Field(2000, ge=1, le=10**7, description="Video requests in a slot, over the whole street")
    max_cycles: int | None = Field(300, ge=1, le=10**7, description="Slots; none is the whole trace, or else 1,000")
    warmup_share: float = Field(1 / 3, ge=0, lt=1, description="Share of the slots left out of the metrics")
    reward: str = Field("team", description="team, own, paper (the paper's formula), difference, or yours")
    satellite_half_life_slots: float = Field(30, ge=0.1, description="Memory of each satellite's request rates")
    street_half_life_slots: float = Field(300, ge=0.1, description="Memory of the rates by zone and street-wide")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for low, high in (("min_video_s", "max_video_s"), ("zipf_min", "zipf_max")):
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"{low}={getattr(self, low):g} must not be above {high}={getattr(self, high):g}")
        if (self.max_hops or 0) > self._hops_allowed:
            raise ValueError(
                f"max_hops={self.max_hops} would be slower than the ground station; "
                f"it must be at most link_rate_mbps / feeder_rate_mbps, which allows {self._hops_allowed}"
            )
        slowest_mbps = min(self.feeder_rate_mbps, self.bandwidth_mhz * math.log2(1 + 10 ** (self.snr_db / 10)))
        require_carried(
            "one segment",
            8 * self.segment_mb / max(slowest_mbps, 1e-300),
            "a slot or a segment",
            max(self.slot_s, self.segment_s),
            "feeder_rate_mbps, bandwidth_mhz, snr_db or segment_mb",
        )
        if self.orbits is None and (self.plane or self.shell_inclination_deg is not None or self.shell_altitude_km):
            raise ValueError("plane, shell_inclination_deg and shell_altitude_km pick from a file; set orbits too")
        if self.orbits:
            ring = self.shell().plane(self.plane)
            if len(ring) > MOST_SATELLITES:
                raise ValueError(
                    f"plane={self.plane} has {len(ring)} satellites; pick one of at most {MOST_SATELLITES}"
                )
            height = round(median(map(altitude_km, ring)), 1)
            tilt = round(math.degrees(median(satellite.inclo for satellite in ring)), 2)
            vars(self).update(satellites=len(ring), altitude_km=height, inclination_deg=tilt)  # as results will show
        if (segments := self.trace_segments()) is not None:
            if segments.max() * self.segment_s > LONGEST_VIDEO_S:
                raise ValueError(
                    f"the trace's largest item is {segments.max():,} segments, over the limit of "
                    f"{LONGEST_VIDEO_S / self.segment_s:,.0f}; raise segment_mb, or set trace_sizes=false"
                )
            shortest, longest = (float(count * self.segment_s) for count in (segments.min() - 0.5, segments.max()))
            vars(self).update(min_video_s=shortest, max_video_s=longest)
        return self

    def replaced(self) -> dict[str, str]:
        trace = self.quiet_trace()
        sized = trace and trace.sizes is not None and self.trace_sizes
        return because(
            "the orbits file gives the ring", "satellites altitude_km inclination_deg", self.orbits
        ) | because("the trace gives the sizes; trace_sizes=false ignores them", "min_video_s max_video_s", sized)

    def unused(self) -> dict[str, str]:
        trace = self.quiet_trace()
        alone = self.satellites == 1
        demand = "videos regions zipf_min zipf_max zipf_shift rank_noise drift_per_hour new_videos_per_hour"
        sized = trace and trace.sizes is not None
        return (
            super().unused()
            | because(FROM_TRACE, demand, trace)
            | because(USERS_FROM_TRACE, "users", trace and trace.user_count)
            | because("there is no trace with sizes", "trace_sizes", not sized)
            | because("the trace gives the sizes", "segment_s", sized and self.trace_sizes)
            | because("propagation is off", "feeder_range_km", not self.propagation)
            | because("a lone satellite has no neighbours", "link_rate_mbps max_hops interference_db", alone)
            | because("no satellite is further away than that", "max_hops", self.hop_limit == self.satellites // 2)
            | because("no video has more segments", "chunk_segments", self.stride == 1)
        )

    def trace_segments(self) -> Array | None:
        """[video], where a trace gives the sizes."""
        trace = self.read_trace(sized=True) if self.trace_sizes else None
        if trace is None or trace.sizes is None:
            return None
        return np.maximum(np.ceil(trace.sizes / (self.segment_mb * 1e6) - 1e-9), 1).astype(np.int64)

    def shell(self) -> Shell:
        assert self.orbits
        return pick_shell(self.orbits, self.shell_inclination_deg, self.shell_altitude_km)

    @property
    def _hops_allowed(self) -> int:
        return whole(min(self.link_rate_mbps / self.feeder_rate_mbps, 1e9))

    @property
    def hop_limit(self) -> int:
        return min(self._hops_allowed if self.max_hops is None else self.max_hops, self.satellites // 2)

    @property
    def capacity_segments(self) -> int:
        return whole(self.capacity_mb / self.segment_mb)

    @property
    def segment_range(self) -> tuple[int, int]:
        """The fewest and the most segments that a video can have."""
        most = max(1, math.ceil(self.max_video_s / self.segment_s - 1e-9))
        return min(whole(self.min_video_s / self.segment_s) + 1, most), most

    @property
    def chunk(self) -> int:
        """The most segments in a cached unit."""
        return min(self.chunk_segments or self.segment_range[1], self.segment_range[1])

    @property
    def stride(self) -> int:
        """The most units in a video. Unit k of video v has the item id v * stride + k."""
        return -(-self.segment_range[1] // self.chunk)


_STILL = {"drift_per_hour": 0, "new_videos_per_hour": 0, "propagation": False}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        **_STILL,
        "bandwidth_mhz": 4.68,
        "link_rate_mbps": 1330,
        "feeder_rate_mbps": 14.8,
        "rank_noise": 0.3,
        "zipf_shift": 0,
    },
    "tiny": {
        "satellites": 4,
        "altitude_km": 8000,  # four satellites close a street only from this high
        "users": 100,
        "videos": 60,
        "regions": 2,
        "capacity_mb": 12,
        "candidates": 16,
        "requests_per_slot": 40,
        "max_cycles": 60,
    },
    "single": {
        **_STILL,
        "satellites": 1,
        "regions": 1,
        "videos": 1000,
        "min_video_s": 2,
        "max_video_s": 2,
        "segment_mb": 1,
        "capacity_mb": 100,
        "slot_s": 1,
        "requests_per_slot": 1,
        "max_cycles": None,
        "warmup_share": 0,
        "trace_sizes": False,
        "satellite_half_life_slots": 1000,
        "street_half_life_slots": 10_000,
    },
}
