"""The presets of leo_cdn."""

from typing import Any

STRESS = {
    "flash_crowds_per_hour": 1.5,
    "outage_share": 0.1,
    "failed_share": 0.03,
    "softness_ms": 10,
    "counts_period_s": 600,
}
STARLINK_SHELLS = (  # near those that its elements of April 2026 give
    "43:3136/98/1@485",
    "53.16:2016/56/1@475",
    "53.22:1296/72/1@540",
    "70:720/36/1@570",
    "97.6:480/12/1@546",
    "53.16:312/24/1@360",
    "43:312/24/1@358",
    "97.3:384/12/1@462",
)
VARIED: dict[str, Any] = {
    "capacity_items": "150:800",
    "writes_per_day": "log:1:16",
    "zipf_exponent": "0.8:1.05",
    "new_items_per_hour": "log:0.02:0.4",
    "origin_ms": "20:120",
    "gateway_gbps": "112.5:200",  # together, from 0.9 to 1.6 times the demand
    "failed_share": "0:0.05",
    # Each of these is as in `default` or as in `stress`.
    "flash_crowds_per_hour": [0, 1.5],
    "outage_share": [0, 0.1],
    "counts_period_s": [120, 600],
}
TUNED_WHEN_VARIED = {  # for `second_hit`: where tokens are plentiful, it pays to admit an item at once
    "softness_ms": 15,
    "admit_misses": 1,
    "admit_copy_misses": 10,
    "admit_thrift": 4,
    "admit_half_life_s": 7200,
}
# A world within those ranges, which each test world leaves in one way
INSIDE = {**STRESS, **TUNED_WHEN_VARIED, "gateway_gbps": 150}
TEST_WORLDS = {
    "test_sparse": {**INSIDE, "satellites": 144, "planes": 12, "gateway_count": 10, "gateway_gbps": 240},
    "test_dense": {
        **INSIDE,
        "satellites": 576,
        "planes": 24,
        "altitude_km": 800,
        "gateway_count": 24,
        "gateway_gbps": 200,
        "requests_per_slot": 12_000,
    },
    "test_polar": {**INSIDE, "inclination_deg": 88, "planes": 12},
    "test_faults": {
        **INSIDE,
        "failed_share": 0.1,
        "outage_share": 0.2,
        "load_age_s": 120,
        "counts_period_s": 1200,
    },
    "test_flat": {**INSIDE, "zipf_exponent": 0.65, "gateway_gbps": 200},
    "test_crowds": {**INSIDE, "new_items_per_hour": 0.8, "flash_crowds_per_hour": 4, "gateway_gbps": 200},
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "starlink": {
        "satellites": 1584,
        "planes": 72,
        "altitude_km": 550,
        "gateway_count": 88,
        "items": 330_000,
        "requests_per_slot": 33_000,
    },
    "stress": STRESS,
    "day": {
        **STRESS,
        "pop_count": 14,
        "pop_cache_items": 4000,
    },
    "starlink_full": {
        "shells": ",".join(STARLINK_SHELLS),
        "gateway_count": 214,
        "gateway_gbps": 400,
        "link_gbps": 200,
        "pop_count": 49,
        "gateways_at_pops": True,
        "pop_cache_items": 20_000,
        "assumed_pop_hit_ratio": 0.5,
        "items": 330_000,
        "slot_s": 120,
        "requests_per_slot": 30_000,
        "max_cycles": 360,
        "warmup_share": 0.5,
        "load_age_s": 120,
        "admit_misses": 1,  # a satellite here has so few users that it does best to admit all that it can
        "admit_copy_misses": 1,
        "admit_thrift": 0,
        "smoothing_s": 3600,
        "softness_ms": 5,
    },
    "varied": {**TUNED_WHEN_VARIED, "vary": VARIED},
    **TEST_WORLDS,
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
        "admit_copy_misses": 4,
        "admit_thrift": 0,
        "tile": 2,
        "cached_rows": 6,
        "missed_rows": 4,
        "prefetch_rows": 3,
        "radio_ms": 0,
        "feeder_ms": 0,
        "smoothing_s": 1800,
        "softness_ms": 10,
        "counts_half_life_s": 28_800,
        "requests_per_slot": 100,
        "max_cycles": 60,
    },
}
