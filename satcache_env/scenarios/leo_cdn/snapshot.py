"""The world as the replay shows it: cities by their delay, satellites, and gateways by their load."""

import numpy as np

from satcache_env.caching.store import Caches
from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAR, NEAR, WORST
from satcache_env.core.snapshot import Backdrop, Marks, Shading, Snapshot
from satcache_env.orbits import chart
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.ground import Ground
from satcache_env.scenarios.leo_cdn.stores import allowance
from satcache_env.scenarios.leo_cdn.tiers import OWN

DELAY = "Mean delay (ms)"
LOAD = "Load (%)"
MANY = 600  # marks of one kind, beyond which they are drawn smaller


def snapshot_of(
    config: Config, ground: Ground, caches: Caches, written: Array, rates: Array, served: Served
) -> Snapshot:
    """`written` is what each satellite stored in the slot, and `rates` what each gateway can carry."""
    caption = "Coastlines: Natural Earth." if config.cities else "Cities: GeoNames. Coastlines: Natural Earth."
    backdrop = Backdrop((-180, 180), (-62, 78), chart.land_rings(), caption)
    cities = _cities(config, ground, served)
    satellites = _satellites(config, caches, written, served)
    gateways = _gateways(config, ground, rates, served)
    return Snapshot(backdrop, [], [cities, satellites, gateways])


def _cities(config: Config, ground: Ground, served: Served) -> Marks:
    asked = np.bincount(served.slot.city, minlength=len(ground.cities))
    delay_ms = np.bincount(served.slot.city, served.delay_ms, len(asked)) / np.maximum(asked, 1)
    facts = {DELAY: np.rint(delay_ms)}
    size = np.ceil(100 * np.sqrt(asked / max(asked.sum(), 1))).clip(max=16)
    most_ms = 4 * (config.origin_ms or 40) + config.radio_ms + config.feeder_ms
    shading = Shading(DELAY, most_ms, (NEAR, FAR, WORST))
    points = ground.cities_deg[:, ::-1]
    return Marks(
        "City, sized by requests", ground.city_names, points, facts, "circle", size, shading, has_tooltips=False
    )


def _satellites(config: Config, caches: Caches, written: Array, served: Served) -> Marks:
    count = len(caches.room)
    satellite = served.slot.satellite
    gb_per_unit = config.item_gb / UNITS
    facts: dict[str, Array | list[str]] = {
        "Requests": np.bincount(satellite[satellite >= 0], minlength=count),
        "Hits in its own cache": np.bincount(satellite[served.fetches.tier == OWN], minlength=count),
        "Cache filled (%)": np.rint(100 * (1 - caches.room / np.maximum(caches.capacity, 1))),
        "Last action, stored (GB)": (written * gb_per_unit).round(1),
        "Last action, gateways": _splits(served),
    }
    if 0 < (bucket := allowance(config)[1]) < np.inf:
        facts["Write tokens (%)"] = np.rint(100 * caches.tokens / bucket)
    points = chart.coordinates(served.moment.positions).round(1)
    names = [f"Satellite {number}" for number in range(count)]
    return Marks("Satellite", names, points, facts, "diamond", 5 if count < MANY else 2.5, "#44546a")


def _splits(served: Served) -> list[str]:
    """[satellite]: the gateways that took its misses, each with its share."""
    percents = np.rint(100 * served.split).astype(int).tolist()
    return [
        ", ".join(f"{gateway} ({percent}%)" for gateway, percent in zip(*routes, strict=True) if percent) or "none"
        for routes in zip(served.network.routes.gateway.tolist(), percents, strict=True)
    ]


def _gateways(config: Config, ground: Ground, rates: Array, served: Served) -> Marks:
    sending = (served.split > 0) & (served.ground > 0)[:, None]
    facts = {
        "State": ["working" if works else "down" for works in served.working],
        LOAD: np.rint(100 * served.loads.gateway / rates),
        "Traffic (Gbit/s)": np.rint(served.loads.gateway * config.gbps_per_unit),
        "Satellites that sent to it": np.bincount(served.network.routes.gateway[sending], minlength=len(rates)),
    }
    names = [f"Gateway {number}" for number in range(len(rates))]
    size = (14 if len(rates) < 40 else 8) * np.where(served.working, 1, 0.5)
    shading = Shading(LOAD, 100, ("#ffffff", "#9e9ac8", "#3f007d"))
    points = ground.gateways_deg[:, ::-1]
    return Marks("Gateway, small while down", names, points, facts, "triangle-up", size, shading)
