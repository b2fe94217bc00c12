"""Where the crowds start, how they walk, and when their demand surges."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.orbits.propagate import EARTH_RADIUS_KM
from satcache_env.readers import read_cities
from satcache_env.scenarios.uav_relief.config import Config

MOST_CROWDS = 2000


class CrowdTable(NamedTuple):
    centre_deg: tuple[float, float]  # of the area: latitude and longitude
    starts_m: Array  # [crowd, 2]: east and north of the south-west corner
    sizes: Array  # [crowd], with a mean of 1


def read_crowds(config: Config) -> CrowdTable | None:
    """The area is centred on the table's places."""
    if config.crowd_table is None:
        return None
    table = read_cities(config.crowd_table, config.columns_of("cities"))
    latitude, longitude = table.places_deg.T
    if len(latitude) > MOST_CROWDS:
        raise SatCacheError(f"{config.crowd_table} has {len(latitude):,} crowds; keep at most {MOST_CROWDS:,}")
    longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180  # also across the date line
    centre = float(latitude.min() + latitude.max()) / 2, float(longitude.min() + longitude.max()) / 2
    eastward = (longitude - centre[1]) * np.cos(np.radians(centre[0]))
    offsets_m = 1000 * EARTH_RADIUS_KM * np.radians(np.column_stack([eastward, latitude - centre[0]]))
    if (span_m := 2 * abs(offsets_m).max()) > config.area_m:
        raise SatCacheError(
            f"the crowds of {config.crowd_table} are spread over {np.ceil(span_m):,.0f} m, which is more than "
            f"area_m={config.area_m:g}; raise it, or leave the far ones out"
        )
    return CrowdTable(centre, offsets_m + config.area_m / 2, table.population / table.population.mean())


def drawn_crowds(config: Config, rng: np.random.Generator) -> CrowdTable:
    starts_m = rng.uniform(0, config.area_m, (config.crowds, 2))
    sizes = rng.lognormal(0, config.size_spread, config.crowds)
    return CrowdTable((config.latitude, config.longitude), starts_m, sizes / sizes.mean())


def walks(config: Config, starts_m: Array, seconds: Array, rng: np.random.Generator) -> Array:
    """[moment, crowd, 2]: each walks straight to a random waypoint, and then to the next."""
    walked_m = config.walk_mps * seconds
    waypoints = [starts_m]
    reached_m = [np.zeros(len(starts_m))]
    while reached_m[-1].min() <= walked_m[-1]:
        waypoints.append(rng.uniform(0, config.area_m, starts_m.shape))
        reached_m.append(reached_m[-1] + np.hypot(*(waypoints[-1] - waypoints[-2]).T))
    places_m = np.empty((len(seconds), *starts_m.shape))
    for crowd, (reached, (east, north)) in enumerate(zip(np.transpose(reached_m), np.stack(waypoints, 2), strict=True)):
        places_m[:, crowd, 0] = np.interp(walked_m, reached, east)
        places_m[:, crowd, 1] = np.interp(walked_m, reached, north)
    return places_m


def surges(config: Config, crowds: int, seconds: Array, rng: np.random.Generator) -> Array:
    """[moment, crowd]: whether it surges. Surges and the calms between them have exponential lengths."""
    if not config.surge_share:
        return np.zeros((len(seconds), crowds), bool)
    calm_s = config.surge_s * (1 - config.surge_share) / config.surge_share
    at_first = rng.random(crowds) < config.surge_share
    surging = at_first
    changed_s = np.zeros(crowds)
    changes = np.zeros((len(seconds) + 1, crowds), bool)
    while changed_s.min() <= seconds[-1]:
        changed_s = changed_s + rng.exponential(np.where(surging, config.surge_s, calm_s))
        changes[np.searchsorted(seconds, changed_s), np.arange(crowds)] ^= True
        surging = ~surging
    return at_first ^ np.logical_xor.accumulate(changes[:-1])
