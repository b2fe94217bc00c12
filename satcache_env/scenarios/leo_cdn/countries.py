"""The setting `countries`, and the names under which cities are recorded."""

from collections import Counter

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, unknown
from satcache_env.geography.places import CITIES_FILE
from satcache_env.readers import Cities, comparable, read_cities
from satcache_env.scenarios.leo_cdn.config import Config


def in_countries(config: Config, cities: Cities) -> Array:
    """[city]: whether it lies in one of the chosen countries. `cities` are those that the shells reach."""
    if not config.countries:
        return np.ones(len(cities.country), bool)
    table = read_cities(config.cities or CITIES_FILE, config.columns_of("cities"))
    listed = sorted(set(table.country.tolist()) - {""})
    if not listed:
        raise SatCacheError(f"{config.cities} has no column named 'country', which countries needs; add one")
    own = np.array([comparable(country) for country in cities.country])
    wanted = [comparable(country) for country in config.countries]
    for given, country in zip(config.countries, wanted, strict=True):
        if country not in map(comparable, listed):
            raise _unknown_country(config, given, listed)
        if country not in own:
            raise SatCacheError(f"the shells reach no inhabited city of {given}; leave it out, or use a steeper shell")
    return np.isin(own, wanted)


def _unknown_country(config: Config, country: str, listed: list[str]) -> SatCacheError:
    if config.cities:
        return unknown("country", country, listed)
    return SatCacheError(
        f"unknown country {country!r}; give the two-letter ISO code of one that has a city in SatCache's table, "
        "such as NG or BR, or bring your own cities"
    )


def distinct_names(cities: Cities) -> Array:
    """[city]: its name, with its position if it has no name or shares it with another city of its country."""
    namesakes = Counter(zip(cities.name, cities.country, strict=True))
    names = []
    for name, country, (latitude, longitude) in zip(cities.name, cities.country, cities.places_deg, strict=True):
        is_clear = name and namesakes[name, country] == 1
        names.append(name if is_clear else f"{name} ({latitude:g}, {longitude:g})".lstrip())
    return np.array(names)
