"""The settings and presets of uav_relief."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from satcache_env.caching.eviction import Caching
from satcache_env.core.settings import InputFile, because
from satcache_env.demand.settings import FROM_TRACE, ReplaySettings
from satcache_env.readers import columns_by_table

SLOTS_WITH_NO_TRACE = 180
CLASSIC = "arc"  # the eviction algorithm that gave the rules the least delay


class Config(ReplaySettings):
    # The area
    area_m: float = Field(4000, ge=100, le=100_000, description="Side of the square")
    latitude: float = Field(37.2, ge=-90, le=90, description="Of its centre, in degrees")
    longitude: float = Field(37.0, ge=-180, le=360, description="Likewise")
    pads: int = Field(1, ge=1, le=100, description="Places where batteries are swapped, one at a time")

    # Crowds
    crowds: int = Field(10, ge=1, le=2000, description="Groups of people who walk together")
    crowd_table: InputFile | None = Field(None, description="A table of where the crowds start, and of their sizes")
    size_spread: float = Field(0.5, ge=0, le=3, description="σ of the logarithm of a crowd's size")
    walk_mps: float = Field(0.5, ge=0, le=10, description="Speed at which a crowd walks to its next waypoint")
    demand_mbps: float = Field(9, ge=0.01, le=10_000, description="Mean demand of a crowd, surges included")
    surge_factor: float = Field(4, ge=1, le=100, description="A surge multiplies a crowd's demand by this")
    surge_s: float = Field(1200, ge=10, le=10**6, description="Mean length of a surge")
    surge_share: float = Field(0.2, ge=0, le=0.9, description="Share of the time in which a crowd surges")

    # Content
    communities: int = Field(4, ge=1, le=2000, description="Groups of crowds, each with items of its own")
    items: int = Field(2000, ge=1, le=10**6, description="Items of each community; a trace brings its own")
    zipf_exponent: float = Field(0.9, ge=0, le=10, description="z in p ∝ rank^−z")
    item_mbit: float = Field(32, ge=0.01, le=10**5, description="Size of an item")
    deadline_s: float = Field(10, gt=0, le=3600, description="A request that would take longer is dropped")

    # Devices
    device_capacity_items: int = Field(5, ge=0, le=1000, description="What a crowd's devices keep; 0 turns D2D off")
    d2d_mbps: float = Field(80, ge=0.01, le=10**6, description="Rate of the D2D channel that a crowd shares")

    # UAVs
    uavs: int = Field(6, ge=1, le=1000, description="The agents")
    speed_mps: float = Field(15, ge=0.1, le=100, description="Speed of flight")
    height_m: float = Field(120, ge=1, le=10_000, description="Height of flight")
    range_m: float = Field(500, ge=1, le=100_000, description="Distance over the ground within which a UAV serves")
    bandwidth_mhz: float = Field(20, ge=0.01, le=10_000, description="Each UAV's own channel")
    power_dbm: float = Field(20, ge=-30, le=60, description="Power with which a UAV sends")
    terrain: Literal["suburban", "urban", "dense_urban", "high_rise"] = Field("urban", description="For the path loss")
    control_range_m: float = Field(4000, ge=0, description="Distance within which UAVs hear each other")
    capacity_items: int = Field(600, ge=0, le=10**6, description="Cache of each UAV")
    caching: Caching = Field(CLASSIC, description="The UAVs' eviction algorithm, or agent")
    item_rows: int = Field(64, ge=2, le=4096, description="With caching=agent, the items that an observation shows")

    # Energy
    battery_wh: float = Field(140, gt=0, le=10**6, description="Energy of a full battery")
    payload_w: float = Field(50, ge=0, le=10**5, description="Power of the radio and the cache, while in the air")
    reserve_share: float = Field(0.1, ge=0, le=0.9, description="Share of the battery with which the autopilot lands")
    swap_s: float = Field(240, ge=0, le=10**5, description="Time that a swap takes")

    # The satellite
    beam_mbps: float = Field(75, ge=0.01, le=10**6, description="Rate of the shared beam from a satellite overhead")
    elevation_mask_deg: float = Field(25, ge=0, le=85, description="Lowest elevation at which a satellite serves")
    handover_s: float = Field(2, ge=0, le=600, description="How long a change of satellite interrupts the beam")
    origin_ms: float = Field(50, ge=0, le=10**6, description="Round trip from the gateway to the origin")
    satellites: int = Field(1584, ge=1, le=20_000, description="Satellites of the Walker shell")
    planes: int = Field(72, ge=1, description="Its planes, which share the satellites equally")
    altitude_km: float = Field(550, ge=200, le=40_000, description="Height of the orbits")
    inclination_deg: float = Field(53, ge=1, le=179, description="Inclination of the planes")
    orbits: InputFile | None = Field(None, description="A TLE or OMM file, whose shells replace the Walker shell")

    # The episode
    slot_s: float = Field(60, ge=1, le=3600, description="Time between decisions")
    max_cycles: int | None = Field(SLOTS_WITH_NO_TRACE, ge=1, description="Slots; none is the whole trace, or 180")
    reward: str = Field("team", description="team, difference (what the team would lose without the UAV), or yours")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.orbits is None and self.satellites % self.planes:
            raise ValueError(f"satellites={self.satellites} must be a multiple of planes={self.planes}")
        if (fetch_s := self.item_mbit / self.beam_mbps + self.origin_ms / 1000) >= self.deadline_s:
            raise ValueError(
                f"the beam needs at least {fetch_s:.3g} s for an item, so none would meet deadline_s="
                f"{self.deadline_s:g}; raise beam_mbps or deadline_s, or lower item_mbit or origin_ms"
            )
        return self

    @property
    def has_difference_reward(self) -> bool:
        """It values all that a UAV does, whoever runs its cache."""
        return True

    @property
    def own_reward(self) -> str:
        """The compiled step works out the difference reward too."""
        return self.reward if self.reward in self.rewards else self.rewards[0]

    @property
    def calm_mbps(self) -> float:
        """The demand of a crowd of the mean size, outside a surge."""
        return self.demand_mbps / (1 + self.surge_share * (self.surge_factor - 1))

    @property
    def episode_requests(self) -> int:
        """What a user's `demand` draws: enough even if every crowd surges throughout."""
        seconds = (self.max_cycles or SLOTS_WITH_NO_TRACE) * self.slot_s
        return math.ceil(self.crowds * self.calm_mbps * self.surge_factor / self.item_mbit * seconds * 1.1) + 100

    def columns_of(self, table: str) -> str | None:
        """`crowd_table` is read as a table of cities."""
        tables = [name for name, file in (("trace", self.trace), ("cities", self.crowd_table)) if file]
        return columns_by_table(self.columns and self.columns.replace("crowd_table.", "cities."), tables).get(table)

    def unused(self) -> dict[str, str]:
        of_a_trace = super().unused()
        if self.columns_of("cities"):
            of_a_trace.pop("columns", None)
        return (
            of_a_trace
            | because(FROM_TRACE, "items zipf_exponent communities", self.trace)
            | because(FROM_TRACE, "zipf_exponent communities", self.demand)
            | because("the table gives the crowds", "crowds size_spread latitude longitude", self.crowd_table)
            | because("the orbits file gives the shells", "satellites planes altitude_km inclination_deg", self.orbits)
            | because("no crowd surges", "surge_factor", not self.surge_share)
            | because("devices keep nothing", "d2d_mbps", not self.device_capacity_items)
            | because("it is for caching=agent", "item_rows", self.caching != "agent")
        )


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "joint": {"caching": "agent"},
    "large": {"area_m": 9000, "uavs": 30, "crowds": 60, "pads": 5, "communities": 8, "beam_mbps": 400},
    "tiny": {
        "area_m": 2000,
        "range_m": 300,
        "uavs": 3,
        "crowds": 5,
        "communities": 2,
        "items": 100,
        "capacity_items": 20,
        "device_capacity_items": 2,
        "item_rows": 8,
        "battery_wh": 60,
        "swap_s": 120,
        "beam_mbps": 40,
        "control_range_m": 2000,
        "max_cycles": 40,
    },
}
