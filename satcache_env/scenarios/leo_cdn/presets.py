"""The presets of leo_cdn."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "starlink": {
        "satellites": 1584,
        "planes": 72,
        "altitude_km": 550,
        "gateway_count": 88,
        "items": 330_000,
        "requests_per_slot": 8250,
    },
    "stress": {
        "flash_crowds_per_hour": 1.5,
        "outage_share": 0.1,
        "failed_share": 0.03,
        "softness_ms": 30,
        "load_age_slots": 4,
        "counts_period_slots": 40,
    },
    "tiny": {
        "satellites": 24,
        "planes": 6,
        "altitude_km": 6000,  # so few satellites see each other and all cities only from this high
        "elevation_mask_deg": 15,
        "origin_ms": 200,  # and with links so long, a neighbour is worth asking only if the origin is far
        "gateway_count": 4,
        "gateway_gbps": 8,
        "link_gbps": 10,
        "regions": 3,
        "items": 400,
        "new_items_per_hour": 0.1,
        "capacity_items": 12,
        "writes_per_day": 24,
        "tile": 2,
        "cached_rows": 6,
        "missed_rows": 4,
        "prefetch_rows": 3,
        "smoothing_slots": 30,
        "softness_ms": 10,
        "counts_period_slots": 2,
        "slot_s": 60,
        "requests_per_slot": 100,
        "max_cycles": 60,
    },
}
