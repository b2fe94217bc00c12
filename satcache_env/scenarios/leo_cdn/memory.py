"""The rough memory of a world, by the settings that drive it."""

import math
from collections.abc import Sequence

from satcache_env.caching.sketch import HASHES
from satcache_env.core.memory import require_memory
from satcache_env.orbits.propagate import footprint_rad
from satcache_env.orbits.shell import Shell
from satcache_env.scenarios.leo_cdn.classic import sketch_columns
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.constellation import BATCH, HORIZONS_MIN
from satcache_env.scenarios.leo_cdn.features import FEATURES
from satcache_env.scenarios.leo_cdn.ground import Ground
from satcache_env.scenarios.leo_cdn.tiers import GROUND_TIERS
from satcache_env.scenarios.leo_cdn.window import rows_of

SHARING_BYTES = 1 << 30  # the most that the worlds on one scene may take together, by their estimates


def budget_memory(config: Config, ground: Ground, shells: Sequence[Shell], items: int) -> int:
    """Refuses a world that needs too much. Returns how many such worlds may share a scene."""
    satellites = sum(map(len, shells))
    holder_bytes = items * satellites / 8
    cache_bytes = satellites * config.capacity_items * 160
    sketch_bytes = satellites * len(HASHES) * sketch_columns(config, satellites) if config.filters else 0
    row_bytes = satellites * rows_of(config).end * len(FEATURES) * 12
    item_bytes = holder_bytes + items * (4 * config.regions + 40)
    new_share = 0 if config.replays else 1 - config.items / items
    ground_bytes = {}
    for tier in GROUND_TIERS:
        caches = len(set(tier.cache_of_gateway(ground.backhaul)))
        ground_bytes[f"{tier.name}_cache_items"] = caches * min(tier.capacity_items(config), items) * 160
    moments = 60 * max(HORIZONS_MIN) / config.slot_s  # which the forecasts keep
    in_view = sum(len(shell) * _covered_share(config, shell) for shell in shells)  # of a city, on average
    require_memory(
        {
            "items": item_bytes * (1 - new_share),
            "max_cycles or new_items_per_hour": item_bytes * new_share,
            **ground_bytes,
            "capacity_items": cache_bytes,
            "admit_half_life_s": sketch_bytes,
            "cached_rows, missed_rows or prefetch_rows": row_bytes,
            "satellites, or raise slot_s": satellites * (8 * config.regions + 70) * moments,
            "the number of cities, or raise slot_s": len(ground.cities) * (4 * in_view + 16) * (moments + BATCH),
            "load_age_s": 8 * (len(ground.cities) + len(ground.gateways)) * config.slots_in(config.load_age_s),
            "requests_per_slot": config.requests_per_slot * (100 + 8 * config.slots_in(config.counts_period_s)),
        }
    )
    own_bytes = holder_bytes + 8 * items + cache_bytes + row_bytes + sum(ground_bytes.values())
    return max(int(SHARING_BYTES / own_bytes), 1)


def _covered_share(config: Config, shell: Shell) -> float:
    """Of the Earth, by one satellite."""
    return (1 - math.cos(footprint_rad(shell.altitude_km, config.elevation_mask_deg))) / 2
