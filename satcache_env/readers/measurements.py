"""A folder of measured round trips, and the files of the network on which they were measured."""

from pathlib import Path
from typing import NamedTuple

from satcache_env import SatCacheError
from satcache_env.core.settings import typed_path
from satcache_env.readers.places.kinds import comparable
from satcache_env.readers.tables.table import read_table
from satcache_env.readers.tables.values import read_numbers

ROUND_TRIPS = "round_trips.csv"
NETWORK_FILES = {"cities": "towns.csv", "pops": "pops.csv", "gateways": "gateways.csv", "orbits": "starlink.tle"}
_ROLES = {
    "country": ("country", "countrycode", "iso2"),
    "round trip": ("medianms", "median", "roundtripms", "roundtrip", "rttms", "rtt", "latencyms", "latency"),
}


class Measurements(NamedTuple):
    path: Path
    median_ms: dict[str, float]  # by country
    files: dict[str, Path]  # by setting: those of the network that the folder has


def read_measurements(folder: str | Path) -> Measurements:
    """The files may lie in the folder, or in its subfolders."""
    folder = typed_path(folder)
    if not folder.is_dir():
        raise SatCacheError(f"{folder} is not a folder; name the one that holds {ROUND_TRIPS}")
    path = _find(folder, ROUND_TRIPS)
    if path is None:
        raise SatCacheError(f"{folder} holds no {ROUND_TRIPS}; add one with the columns country and median_ms")
    files = {setting: file for setting, name in NETWORK_FILES.items() if (file := _find(folder, name))}
    return Measurements(path, _read_round_trips(path), files)


def _find(folder: Path, name: str) -> Path | None:
    found = list(folder.glob(name)) or sorted(folder.glob(f"*/{name}"))
    if len(found) > 1:
        raise SatCacheError(f"both {found[0]} and {found[1]} could be meant; name the folder of one")
    return found[0] if found else None


def _read_round_trips(path: Path) -> dict[str, float]:
    table = read_table(path, _ROLES)
    if "round trip" not in table.columns:
        raise SatCacheError(f"{path} has no column named 'median_ms'; rename one")
    countries = table.columns["country"].to_pylist()
    seen = set()
    for row, country in enumerate(countries):
        if not country:
            raise table.error(row, "the country is empty; name it, or remove the line")
        if comparable(country) in seen:
            raise table.error(row, f"{country} is listed again; give one median for each country")
        seen.add(comparable(country))
    return dict(zip(countries, map(float, read_numbers(table, "round trip", 0, 10**6)), strict=True))
