"""Tables of cities, of gateways and of other places."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.files.text import remembered

if TYPE_CHECKING:
    from satcache_env.files.tables.table import Table

CITIES_FILE, LAND_FILE = (Path(__file__).parent / name for name in ("cities.csv", "land.json"))
_POSITION = {
    "latitude": ("latitude", "lat", "latitudedeg", "latdeg"),
    "longitude": ("longitude", "lon", "lng", "long", "longitudedeg", "londeg"),
}
_CITY = {
    "population": ("population", "pop", "inhabitants", "users", "weight"),
    "language": ("language", "lang", "region", "country", "countrycode"),
    "country": ("countrycode", "iso2", "isoa2", "country", "countryname"),
    "name": ("name", "city", "town", "cityname", "place"),
}
_GATEWAY = {"capacity": ("capacitygbps", "capacity", "rategbps", "rate", "gbps", "capacitymbps", "ratembps")}


class Cities(NamedTuple):
    places_deg: Array  # [city, 2]: latitude and longitude
    population: Array
    language: Array  # text, as are the next two; empty where the table gives none
    country: Array
    name: Array


class Gateways(NamedTuple):
    places_deg: Array
    rate_gbps: Array  # NaN where the table gives none


def unit_vectors(places_deg: Array) -> Array:
    """[place, 3], on a round Earth, in the frame that turns with it."""
    north, east = np.radians(places_deg).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


@remembered
def read_cities(path: Path) -> Cities:
    """Without a population, all cities are alike."""
    from satcache_env.files.tables.layout import plain
    from satcache_env.files.tables.values import read_numbers

    table, places = _read(path, _CITY)
    population = read_numbers(table, "population", 0, 1e11) if "population" in table.columns else np.ones(len(places))
    if not population.any():
        raise SatCacheError(f"{path}: nobody lives in these cities; give some a population above 0")

    def texts(role: str) -> list[str]:
        return table.columns[role].to_pylist() if role in table.columns else [""] * len(places)

    languages = [comparable(language) for language in texts("language")]
    countries = texts("country")
    if "country" not in table.columns and plain(table.names.get("language", "")).startswith("country"):
        countries = texts("language")  # one column plays both roles
    return Cities(places, population.astype(float), np.array(languages), np.array(countries), np.array(texts("name")))


def comparable(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


@remembered
def read_gateways(path: Path) -> Gateways:
    """A capacity is in Gbit/s, unless its column's name says Mbit/s."""
    from satcache_env.files.tables.layout import plain
    from satcache_env.files.tables.values import read_numbers

    table, places = _read(path, _GATEWAY)
    if "capacity" not in table.columns:
        return Gateways(places, np.full(len(places), np.nan))
    rates = read_numbers(table, "capacity", 0, 1e9, empty="0").astype(float)
    given = np.array([cell != "" for cell in table.columns["capacity"].to_pylist()])
    if (given & (rates == 0)).any():
        raise table.error(int(np.argmax(given & (rates == 0))), "the capacity is 0; raise it, or remove the line")
    unit = 1e-3 if plain(table.names["capacity"]).endswith(("mbps", "mbits")) else 1
    return Gateways(places, np.where(given, rates * unit, np.nan))


@remembered
def read_places(path: Path) -> Array:
    """[place, 2]: latitude and longitude."""
    return _read(path, {})[1]


def _read(path: Path, roles: Mapping[str, tuple[str, ...]]) -> tuple["Table", Array]:
    from satcache_env.files.tables.table import read_table  # pyarrow loads only when it is needed
    from satcache_env.files.tables.values import read_numbers

    table = read_table(path, {**_POSITION, **roles})
    if "longitude" not in table.columns:
        raise SatCacheError(f"{path} has no column named 'longitude' or 'lon'; rename one")
    columns = read_numbers(table, "latitude", -90, 90), read_numbers(table, "longitude", -180, 360)
    return table, np.column_stack(columns).astype(float)
