"""Capacities and populations, in the units that their headers state."""

import re

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.readers.places.columns import words
from satcache_env.readers.tables.table import Table
from satcache_env.readers.tables.values import read_numbers

_GBIT = {"": 1e-9, "k": 1e-6, "m": 1e-3, "g": 1, "t": 1e3, "p": 1e6}
_RATE = re.compile(
    r"(?i)(?:(?P<prefix>[kmgtp])(?:ilo|ega|iga|era|eta)?(?P<binary>i)? ?|(?<![a-z]))(?P<amount>bits?|bytes?|b)"
    r"[ _]?(?:(?:/|per|p)[ _]?)?(?P<second>s)(?:ec(?:ond)?)?(?![a-z])"
)
_NO_RATE = r"\b([kmg]?hz|[km]?w|users?|beams?|antennas?|percent|hour|day|month|year|[kmgtp]i?(b|bytes?))\b"
_PEOPLE = {  # how many a number stands for
    r"billions?|bn": 1e9,
    r"millions?|mio|mn|mill?|m|1 ?000 ?000 ?s?|百万人?": 1e6,
    r"lakhs?": 1e5,
    r"万人?": 1e4,
    r"thousands?|k|(1 ?)?000 ?s?|千人?": 1e3,
}
_OF_PEOPLE = r"(19|20)\d\d|in|x|people|persons|inhabitants|total|est|estimated?|census|urban|metro|city|人"


def read_gbps(table: Table) -> Array:
    """NaN where a cell is empty. With no unit given, they are Gbit/s."""
    rates = read_numbers(table, "capacity", 0, 1e16, empty="0").astype(float)
    given = np.array([cell != "" for cell in table.columns["capacity"].to_pylist()])
    if (given & (rates == 0)).any():
        raise table.error(int(np.argmax(given & (rates == 0))), "the capacity is 0; raise it, or remove the line")
    rates *= _units_of_rows(table, given) if "capacity unit" in table.columns else _unit_of_header(table)
    if rates.max() > 1e9:
        raise table.error(int(rates.argmax()), "the capacity is not a number from 0 to 1e+09 Gbit/s; mend it")
    return np.where(given, rates, np.nan)


def gbps_in(text: str) -> float | None:
    """How many Gbit/s the unit in this text is. MB/s is bytes, but in MB/S or MBPS the capital says nothing."""
    if not (unit := _RATE.search(text)):
        return None
    prefix = (unit["prefix"] or "").lower()
    size = 1024.0 ** list(_GBIT).index(prefix) / 1e9 if unit["binary"] else _GBIT[prefix]
    is_bytes = unit["amount"].lower().startswith("byte") or (unit["amount"] == "B" and unit["second"] == "s")
    return 8 * size if is_bytes else size


def _unit_of_header(table: Table) -> float:
    header = table.names["capacity"]
    if (unit := gbps_in(header)) is not None:
        if re.search("B/S", header):
            table.warn(f"{header!r} was read as bits, not bytes, a second")
        return unit
    if short := re.search(r"\b([kmgt]) ?bits?\b|[(\[]([kmgt])[)\]]", header.lower().replace("_", " ")):
        return _GBIT[short[1] or short[2]]
    if re.search(_NO_RATE, words(header)) or "%" in header:
        raise SatCacheError(
            f"{table.path}: the unit of {header!r} is not one of bits or bytes a second; "
            "convert the column to Gbit/s, or leave it out with columns=capacity=-"
        )
    warn_of_unknown_unit(table, "capacity", "total|max|peak", "Gbit/s")
    return 1


def _units_of_rows(table: Table, given: Array) -> Array | float:
    cells = table.columns["capacity unit"].to_pylist()
    units = {cell: gbps_in(cell) for cell in set(cells)}
    if not any(units.values()) and words(table.names["capacity unit"]) in ("unit", "units"):  # of something else
        return _unit_of_header(table)
    for row in np.flatnonzero(given):
        if units[cells[row]] is None:
            raise table.error(int(row), f"the capacity's unit {cells[row][:40]!r} is not known; write one such as Gbps")
    return np.array([units[cell] or 1 for cell in cells])


def read_people(table: Table) -> Array:
    """A header may say that they are thousands or millions."""
    said = words(table.names["population"].replace("人口", " "))
    scale = next((scale for name, scale in _PEOPLE.items() if re.search(rf"\b(pop)?({name})\b", said)), 1)
    if scale == 1:
        warn_of_unknown_unit(table, "population", _OF_PEOPLE, "people")
    return scale * read_numbers(table, "population", 0, 1e11 if scale == 1 else 1e11 / scale).astype(float)


def warn_of_unknown_unit(table: Table, role: str, harmless: str, taken: str) -> None:
    """If the header has words in brackets other than the `harmless` ones."""
    header = table.names[role]
    bracketed = words("".join(re.findall(r"[(\[].*", header)))
    if not all(re.fullmatch(harmless, word) for word in bracketed.split()):
        table.warn(f"{header!r} states no unit that is known here, and was read as {taken}")
