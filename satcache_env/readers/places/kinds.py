"""Tables of cities, of gateways and of other places."""

import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.readers.tables.wanted import bare
from satcache_env.readers.text import remembered

if TYPE_CHECKING:
    from satcache_env.readers.places.place_table import PlaceTable


class Cities(NamedTuple):
    places_deg: Array  # [city, 2]: latitude and longitude
    population: Array
    language: Array  # text, as are the next two; empty where the table gives none
    country: Array
    name: Array


class Gateways(NamedTuple):
    places_deg: Array
    rate_gbps: Array  # NaN where the table gives none


@remembered
def read_cities(path: Path, columns: str | None = None) -> Cities:
    """Without a population, all cities are alike."""
    table, layout, places, population = _read(path, "cities", columns)
    if population is None:
        population = np.ones(len(places))
    if not population.any():
        raise SatCacheError(f"{path}: nobody lives in these cities; give some a population above 0")

    def texts(role: str) -> list[str]:
        return table.columns[role].to_pylist() if role in table.columns else [""] * len(places)

    languages = texts("country" if layout else "language")  # as a column named country would
    countries = texts("country")
    if "country" not in table.columns and bare(table.names.get("language", "").rpartition(".")[2]).startswith(
        "country"
    ):
        countries = texts("language")  # one column plays both roles
    languages = [comparable(language) for language in languages]
    return Cities(places, population, np.array(languages), np.array(countries), np.array(texts("name")))


def comparable(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def read_gateways(path: Path, columns: str | None = None) -> Gateways:
    _, _, places, rates = _read(path, "gateways", columns)
    return Gateways(places, np.full(len(places), np.nan) if rates is None else rates)


def read_places(path: Path, columns: str | None = None) -> Array:
    """[place, 2]: latitude and longitude."""
    return _read(path, "pops", columns).places_deg


def _read(path: Path, kind: str, columns: str | None) -> "PlaceTable":
    from satcache_env.readers.places.place_table import read_place_table  # pyarrow loads only when it is needed

    return read_place_table(path, kind, columns)
