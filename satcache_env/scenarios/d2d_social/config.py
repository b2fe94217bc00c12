"""The settings and presets of d2d_social."""

from typing import Any, Self

from pydantic import Field, model_validator

from satcache_env.caching.eviction import CACHING_MEANING, Caching
from satcache_env.core.settings import InputFile, because
from satcache_env.demand.settings import FROM_TRACE, USERS_FROM_TRACE, ReplaySettings


class Config(ReplaySettings):
    # The cell
    radius_m: float = Field(500, ge=1, le=10**5, description="Radius of the macro cell")
    small_cells: int = Field(4, ge=1, le=1000, description="Small cells, spread evenly over it")
    small_range_m: float = Field(250, ge=0, description="Reach of a small cell; users beyond all have only the macro")
    users: int = Field(500, ge=1, le=10**6, description="Users; a trace with users brings its own")
    walk_speed_mps: float = Field(1, ge=0, le=1000, description="How fast they walk")
    d2d_range_m: float = Field(30, ge=0, description="Reach of a device")
    share_half_life_slots: float = Field(20, ge=0.1, description="Memory of past shares, which raise willingness")

    # Delays and caches
    d2d_ms: float = Field(10, ge=0, description="From a device in range")
    small_ms: float = Field(20, ge=0, description="From the small cell")
    macro_ms: float = Field(50, ge=0, description="From the macro cell")
    origin_ms: float = Field(100, gt=0, le=10**9, description="From the origin")
    item_mb: float = Field(20, gt=0, description="Size of an item")
    capacity_items: int = Field(100, ge=0, le=10**9, description="Cache of each station")
    device_capacity_items: int = Field(5, ge=0, le=1000, description="Cache of each device, which is LRU")
    caching: Caching = Field("agent", description=CACHING_MEANING)
    candidates: int | None = Field(None, ge=2, le=10**6, description="Window size C; none fits the cache and a slot")

    # Demand
    items: int = Field(5000, ge=1, le=10**7, description="Items on offer at any time; a trace brings its own")
    zipf_exponent: float = Field(0.8, ge=0, le=10, description="Of the items' base popularity")
    categories: int = Field(10, ge=1, le=64, description="Categories of item")
    creators: int = Field(100, ge=1, le=10**5, description="Creators, whose appeal sets half of an item's rank")
    new_items_per_slot: float = Field(10, ge=0, le=10**5, description="Each replaces the oldest")
    taste: float = Field(1, ge=0, le=10, description="σ of a user's log liking for a category; 0 turns taste off")
    ageing: float = Field(1, ge=0, le=10, description="Demand ∝ (1 + age / ageing_slots)^−this; 0 turns it off")
    ageing_slots: float = Field(25, ge=0.1, description="The age at which ageing sets in")
    social_boost: float = Field(10, ge=0, le=10**6, description="Added to 1 if all friends just asked; 0 is off")
    friends_per_user: int = Field(4, ge=0, le=1000, description="How many others influence each user")

    # Users' own data
    item_table: InputFile | None = Field(None, description="The trace's items, with categories and maybe creators")
    user_table: InputFile | None = Field(None, description="The trace's users, with gender, age or occupation")
    friends: InputFile | None = Field(None, description="Pairs of the trace's users; the second influences the first")

    # The episode
    slot_s: float = Field(10, gt=0, le=3600, description="Length of a slot")
    requests_per_slot: int = Field(400, ge=1, le=10**7, description="Requests in a slot, over the whole cell")
    max_cycles: int | None = Field(300, ge=1, le=10**7, description="Slots; none is the whole trace, or else 1,000")
    warmup_share: float = Field(1 / 3, ge=0, lt=1, description="Share of the slots left out of the metrics")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.d2d_ms <= self.small_ms <= self.macro_ms <= self.origin_ms:
            raise ValueError("the delays must rise: d2d_ms ≤ small_ms ≤ macro_ms ≤ origin_ms")
        if self.trace is None and (tables := self.input_files()):
            raise ValueError(f"{next(iter(tables))} describes the items or users of a trace; set trace too")
        return self

    def unused(self) -> dict[str, str]:
        trace = self.quiet_trace()
        demand = "items zipf_exponent categories creators new_items_per_slot taste ageing ageing_slots social_boost"
        alone = not (self.device_capacity_items and self.d2d_range_m)
        return (
            super().unused()
            | because("nobody walks, and all else is counted in slots", "slot_s", not self.walk_speed_mps)
            | because("ageing is off", "ageing_slots", not self.ageing)
            | because("devices share nothing", "d2d_ms share_half_life_slots", alone)
            | because(FROM_TRACE, f"{demand} friends_per_user", trace)
            | because(f"{USERS_FROM_TRACE}, who stay put", "users walk_speed_mps slot_s", trace and trace.user_count)
        )


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"zipf_exponent": 0.82, "walk_speed_mps": 0, "new_items_per_slot": 5, "ageing_slots": 100},
    "tiny": {
        "radius_m": 100,
        "small_cells": 2,
        "small_range_m": 70,
        "d2d_range_m": 15,
        "users": 30,
        "items": 60,
        "categories": 3,
        "creators": 5,
        "capacity_items": 5,
        "device_capacity_items": 1,
        "candidates": 20,
        "new_items_per_slot": 0.25,
        "social_boost": 2,
        "requests_per_slot": 30,
        "max_cycles": 60,
    },
}
