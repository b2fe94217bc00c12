"""The settings and presets of uav_d2d."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from satcache_env.core.settings import because
from satcache_env.shaping.settings import ScenarioSettings


class Config(ScenarioSettings):
    # The cell
    radius_m: float = Field(500, ge=1, le=10**5, description="Radius of the cell")
    users: int = Field(60, ge=1, le=10**5, description="Users, each a device with a cache")
    walk_speed_mps: float = Field(1, ge=0, le=1000, description="How fast users walk")
    uavs: int = Field(3, ge=0, le=1000, description="UAVs, evenly spaced on a circle")
    uav_height_m: float = Field(300, ge=1, le=10**5, description="Their height")
    uav_circle_share: float = Field(0.6, ge=0, le=1, description="The circle's radius, as a share of the cell's")
    uav_speed_mps: float = Field(5, ge=0, le=1000, description="How fast they fly round it")

    # Radio
    terrain: Literal["suburban", "urban", "dense_urban", "high_rise"] = Field("urban", description="For air links")
    carrier_ghz: float = Field(2, ge=0.01, le=300, description="Frequency of air links")
    macro_power_dbm: float = Field(43, ge=-50, le=100, description="Of the macro station, to users and to UAVs")
    uav_power_dbm: float = Field(30, ge=-50, le=100, description="Of a UAV")
    device_power_dbm: float = Field(23, ge=-50, le=100, description="Of a device")
    noise_dbm_per_hz: float = Field(-174, ge=-250, le=-50, description="Noise density")
    macro_bandwidth_mhz: float = Field(10, ge=0.001, description="Shared by the macro station's users")
    uav_bandwidth_mhz: float = Field(20, ge=0.001, description="Shared by a UAV's users; all UAVs reuse it")
    backhaul_bandwidth_mhz: float = Field(20, ge=0.001, description="Shared by the users of all UAVs")
    d2d_bandwidth_mhz: float = Field(20, ge=0.001, description="Shared by the users who have a device in range")
    d2d_range_m: float = Field(50, ge=0, description="Reach of a device")

    # Items and caches
    items: int = Field(80, ge=2, le=10**6, description="Items on offer, each a candidate for every agent")
    item_mbit: float = Field(10, gt=0, le=10**9, description="Size of an item")
    uav_capacity_items: int = Field(40, ge=0, le=10**9, description="Cache of a UAV")
    user_capacity_items: int = Field(5, ge=0, le=10**9, description="Cache of a device")

    # Demand
    topics: int = Field(20, ge=1, le=1000, description="Topics")
    topics_per_item: int = Field(2, ge=1, description="How many of them each item carries")
    history_items: int = Field(6, ge=1, le=10**4, description="Length of the history that sets a user's preference")
    zipf_exponent: float = Field(1.4, ge=0, le=10, description="Of the law from which histories are drawn")
    requests_per_user: int = Field(2, ge=1, le=10**4, description="Requests of each user in a slot")

    # The episode
    slot_s: float = Field(10, gt=0, le=3600, description="Length of a slot")
    max_cycles: int = Field(150, ge=1, le=10**7, description="Slots")
    warmup_share: float = Field(1 / 3, ge=0, lt=1, description="Share of the slots left out of the metrics")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topics_per_item > self.topics:
            raise ValueError(f"topics_per_item={self.topics_per_item} must be at most topics={self.topics}")
        return self

    def unused(self) -> dict[str, str]:
        air = "uav_height_m uav_circle_share uav_speed_mps terrain carrier_ghz uav_power_dbm uav_capacity_items"
        return (
            because("nobody moves", "slot_s", not self.moves)
            | because("there are no UAVs", f"{air} uav_bandwidth_mhz backhaul_bandwidth_mhz", not self.uavs)
            | because("d2d_range_m is 0", "device_power_dbm d2d_bandwidth_mhz", not self.d2d_range_m)
        )

    @property
    def moves(self) -> bool:
        return self.walk_speed_mps > 0 or (self.uav_speed_mps > 0 and self.uavs > 0)


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"walk_speed_mps": 0, "uav_speed_mps": 0},
    "tiny": {  # the sizes of the paper's small case, in a cell so small that devices meet
        "radius_m": 100,
        "uav_height_m": 30,
        "walk_speed_mps": 0,
        "uav_speed_mps": 0,
        "uavs": 1,
        "users": 5,
        "items": 8,
        "uav_capacity_items": 4,
        "user_capacity_items": 1,
        "topics": 5,
        "max_cycles": 60,
    },
}
