"""Where the users, the gateways and the PoPs are. None of it depends on the seed."""

import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.geography.clusters import nearest, spread
from satcache_env.geography.places import CITIES_FILE, unit_vectors
from satcache_env.orbits.propagate import footprint_rad
from satcache_env.orbits.recover import shells_in
from satcache_env.orbits.shell import Shell
from satcache_env.readers import Cities, Gateways, read_cities, read_gateways, read_places
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul, build_backhaul
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.countries import distinct_names, in_countries

COVERED = 0.6  # of a footprint's radius: cities further than this beyond the ground tracks are not customers
NEGLIGIBLE = 0.02  # of the demand: a Walker shell may leave out this much of our own cities' without a warning
PEAK_HOUR = 20


class Ground(NamedTuple):
    cities_deg: Array  # [city, 2]: latitude and longitude
    cities: Array  # [city, 3]: unit vectors
    weight: Array  # [city]: its share of the demand over a day
    region: Array  # [city]
    regions: int
    gateways_deg: Array
    gateways: Array
    gateway_gbps: Array  # [gateway]
    backhaul: Backhaul
    city_names: Array
    city_countries: Array
    chosen: Array  # [city]: whether the setting `countries` keeps its requests

    @property
    def chosen_share(self) -> float:
        """Of the demand over a day."""
        return 1.0 if self.chosen.all() else float(self.weight[self.chosen].sum())

    def region_names(self) -> tuple[str, ...]:
        """Each with its two largest cities."""
        by_weight = np.argsort(-self.weight, kind="stable")
        largest = [self.city_names[by_weight[self.region[by_weight] == region][:2]] for region in range(self.regions)]
        return tuple(f"region {region} ({', '.join(cities)})" for region, cities in enumerate(largest))


def build_ground(config: Config, *shells: Shell) -> Ground:
    steepest = max(shells, key=lambda shell: _reach_deg(config, shell, COVERED))
    cities = _served_cities(config, steepest, _reach_deg(config, steepest, COVERED))
    up = unit_vectors(cities.places_deg)
    weight = cities.population**config.population_power
    weight /= weight.sum()
    region = _regions(cities, up, weight, config.regions)
    pops_deg = _pops(config, cities, weight)
    reach_deg = max(_reach_deg(config, shell) for shell in shells)
    places, rates = _gateways(config, cities, weight, pops_deg, reach_deg)
    _require_gateways_for(shells, config, places)
    return Ground(
        cities_deg=cities.places_deg,
        cities=up,
        weight=weight,
        region=region,
        regions=int(region.max()) + 1,
        gateways_deg=places,
        gateways=unit_vectors(places),
        gateway_gbps=rates,
        backhaul=build_backhaul(config, places, pops_deg),
        city_names=distinct_names(cities),
        city_countries=cities.country,
        chosen=in_countries(config, cities),
    )


def _reach_deg(config: Config, shell: Shell, share: float = 1) -> float:
    """The highest latitude that lies within this share of a footprint's radius from the ground tracks."""
    top = 90 - abs(90 - shell.inclination_deg)
    return top + share * np.degrees(footprint_rad(shell.altitude_km, config.elevation_mask_deg))


def _pops(config: Config, cities: Cities, weight: Array) -> Array:
    if config.pops:
        return read_places(config.pops, config.columns_of("pops"))
    if config.pop_count:
        return _among_cities("pop_count", config.pop_count, cities, weight)
    return np.zeros((0, 2))


def _gateways(config: Config, cities: Cities, weight: Array, pops_deg: Array, reach_deg: float) -> Gateways:
    if config.gateways:
        places, rates = _listed_gateways(config.gateways, config.columns_of("gateways"), reach_deg)
    else:
        places = _among_cities("gateway_count", config.gateway_count, cities, weight)
        rates = np.full(len(places), np.nan)
    if config.gateways_at_pops:
        added = pops_deg[abs(pops_deg[:, 0]) < reach_deg]
        places = np.concatenate([places, added])
        rates = np.concatenate([rates, np.full(len(added), np.nan)])
    return Gateways(places, np.nan_to_num(rates, nan=config.gateway_gbps))


def _among_cities(setting: str, count: int, cities: Cities, weight: Array) -> Array:
    """So many places, at the centres of demand."""
    if count > len(weight):
        raise SatCacheError(f"{setting}={count} must be at most the {len(weight)} cities in reach")
    return cities.places_deg[spread(unit_vectors(cities.places_deg), weight, count)]


def _listed_gateways(path: Path, columns: str | None, reach_deg: float) -> Gateways:
    places, rates = read_gateways(path, columns)
    seen = _in_reach(path, "gateway", places, reach_deg)
    if not seen.all():
        message = f"{np.sum(~seen)} of its places are beyond the shell's {reach_deg:.0f}°, and are left out"
        warnings.warn(f"{path}: {message}", SatCacheWarning, stacklevel=2)
    return Gateways(places[seen], rates[seen])


def _require_gateways_for(shells: tuple[Shell, ...], config: Config, gateways_deg: Array) -> None:
    """No link joins two shells, so each needs a gateway of its own."""
    for shell in shells:
        reach_deg = _reach_deg(config, shell)
        if (abs(gateways_deg[:, 0]) >= reach_deg).all():
            raise SatCacheError(
                f"no gateway is in sight of the shell at {shell.inclination_deg:.1f}° and {shell.altitude_km:.0f} km, "
                f"which reaches {reach_deg:.0f}° of latitude; add a gateway there, or leave that shell out"
            )


def _served_cities(config: Config, shell: Shell, latitude_deg: float) -> Cities:
    cities = read_cities(config.cities or CITIES_FILE, config.columns_of("cities"))
    cities = Cities(*(column[cities.population > 0] for column in cities))
    kept = _in_reach(config.cities or "the table of cities", "city", cities.places_deg, latitude_deg)
    demand = cities.population**config.population_power
    lost_share = demand[~kept].sum() / demand.sum()
    if lost_share > (0 if config.cities or config.orbits else NEGLIGIBLE):
        message = (
            f"{np.sum(~kept):,} of the {len(kept):,} cities{f' in {config.cities}' if config.cities else ''}, with "
            f"{lost_share:.1%} of the demand, are beyond the shell's {latitude_deg:.0f}° of latitude, and are left "
            f"out; the shell is inclined at {shell.inclination_deg:.1f}°: {_way_further(config, shell)}"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    return Cities(*(column[kept] for column in cities))


def _way_further(config: Config, shell: Shell) -> str:
    """How to serve higher latitudes."""
    if config.takes_all_shells:
        return "add a steeper shell to serve them"
    if not config.orbits:
        return "raise inclination_deg or altitude_km to serve them"
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # picking the shell gave them
        steeper = [one for one in shells_in(config.orbits) if one.inclination_deg > shell.inclination_deg + 1]
    if not steeper:
        return "give the orbits of a steeper one to serve them"
    return (
        f"to serve more of them, pick the file's {len(steeper[0]):,} satellites with "
        f"shell_inclination_deg={steeper[0].inclination_deg:.1f} and shell_altitude_km={steeper[0].altitude_km:.0f}, "
        "or take all its shells with shells=all"
    )


def _in_reach(source: object, kind: str, places_deg: Array, latitude_deg: float) -> Array:
    near = abs(places_deg[:, 0]) < latitude_deg
    if not near.any():
        raise SatCacheError(
            f"{source}: no {kind} is in sight of the shell, which reaches {latitude_deg:.0f}° of latitude; "
            "move some, or raise inclination_deg or altitude_km"
        )
    return near


def _regions(cities: Cities, up: Array, weight: Array, most: int) -> Array:
    """A region for each of the commonest languages. Other cities join the nearest city that is in one.

    Where no language is given, the regions are clusters of cities.
    """
    totals = Counter[str]()
    for language, share in zip(cities.language, weight, strict=True):
        totals[language] += share
    numbers = {name: i for i, name in enumerate([name for name, _ in totals.most_common() if name][:most])}
    if not numbers:
        return nearest(up, up[spread(up, weight, most)])
    region = np.array([numbers.get(language, -1) for language in cities.language])
    return np.where(region >= 0, region, region[region >= 0][nearest(up, up[region >= 0])])


def shares_at(ground: Ground, swing: float, utc_hour: float) -> Array:
    """Each city's share of a slot's requests, which follows its local time of day."""
    local_hour = utc_hour + ground.cities_deg[:, 1] / 15
    weight = ground.weight * (1 + swing * np.cos((local_hour - PEAK_HOUR) * np.pi / 12) + 1e-9)
    return weight / weight.sum()
