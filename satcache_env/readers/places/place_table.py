"""From a file to a table with one row for each place: which column is which, and which rows count."""

import math
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.readers.places.angles import read_angles, with_sound_companions
from satcache_env.readers.places.columns import LABEL, LAYOUTS, MEMBERS, ROLES, find_columns, headless_layout, words
from satcache_env.readers.places.units import read_gbps, read_people
from satcache_env.readers.tables.table import Table, read_table
from satcache_env.readers.tables.wanted import plain
from satcache_env.readers.text import remembered

_NO_VALUE = r"(?i)^(|-+|–|—|\?|n/?a|#n/a|nan|null|none|unknown|tbd)$"
_TOTAL = r"(?i)^((.* )?(sub-?)?totals?( *[(:].*| (of|for|all) .*)?|合计|总计|小计)$"
_PERHAPS_TOTAL = (
    r"(?i)^(total .*|(sum|summe|gesamt|all|overall|world|mean|average|avg)( *[(:].*| (cities|sites|gateways))?)$"
)
_AMOUNTS = {  # words that suggest that an unused column is the one, and what holds without it
    "population": (r"pop|inhab|people|resid|einw|habit|人口", "all cities count alike"),
    "capacity": (r"cap(?!ital)|band ?w|through|rate|speed|bps|bit", "all gateways have gateway_gbps"),
}


class PlaceTable(NamedTuple):
    table: Table
    layout: str | None  # where there is no header
    places_deg: Array  # [place, 2]: latitude and longitude
    amounts: Array | None  # [place]: the population, or the capacity in Gbit/s


@partial(remembered, kept=4)  # a world has up to three
def read_place_table(path: Path, kind: str, columns: str | None = None) -> PlaceTable:
    """`kind` is "cities", "gateways" or "pops"."""
    table, layout = _read(path, kind, columns)
    if "longitude" not in table.columns:
        raise SatCacheError(
            f"{path} has no column named 'longitude' or 'lon'; rename one, or say which with columns=longitude=NAME"
        )
    if layout != "geonames":  # which has places that are called Total
        table = _without_totals(table)
    table = _only_towns(table.without(LABEL))
    table = _without_blanks(table.without("class"))
    table = with_sound_companions(table)
    places_deg = np.column_stack([read_angles(table, "latitude"), read_angles(table, "longitude")]) + 0.0
    if {plain(table.names[role]) for role in ("latitude", "longitude")} == {"x", "y"} and not columns:
        table.warn("y was read as the latitude and x as the longitude, in degrees")
    amounts = None
    if "population" in table.columns:
        amounts = read_people(table)
    elif "capacity" in table.columns:
        amounts = read_gbps(table)
    _warn_of_unused(table, kind, columns or "")
    found = PlaceTable(table, layout, places_deg, amounts)
    return _without_a_last_row_of_sums(found)


def _read(path: Path, kind: str, columns: str | None) -> tuple[Table, str | None]:
    layout = None

    def headless(separator: str, rows: list[list[str]]) -> list[str] | None:
        nonlocal layout
        layout = headless_layout(rows)
        if layout is None:
            _refuse_earth_fixed(path, rows)
            return None
        known = {role: role for role in ROLES[kind]}
        return [known.get(role, LABEL if role == "name" else "") for role, _ in LAYOUTS[layout].columns]

    table = read_table(
        path, ROLES[kind], headless, columns, MEMBERS[kind], by_names=partial(find_columns, kind), maps=True
    )
    if layout:
        table.warn(f"it has no header, and was read as {layout} ({LAYOUTS[layout].summary}); columns says otherwise")
    return table, layout


def _refuse_earth_fixed(path: Path, rows: list[list[str]]) -> None:
    points = [re.findall(r"-?\d+\.?\d*", " ".join(row))[-3:] for row in rows]
    lengths = np.array([math.hypot(*map(float, point)) for point in points])
    if any((abs(lengths / radius - 1) < 0.005).all() for radius in (6371, 6371e3)) and min(map(len, points)) == 3:
        raise SatCacheError(f"{path} holds Earth-fixed x, y and z; convert them to latitude and longitude in degrees")


def _matches(column: pa.ChunkedArray, pattern: str) -> Array:
    return pc.match_substring_regex(column, pattern).to_numpy()


def _without_totals(table: Table) -> Table:
    """Words such as "Sum" are also names of places, so they count only in the first row and the last few."""
    count = len(table.columns["latitude"])
    at_an_end = (np.arange(count) == 0) | (np.arange(count) >= count - 3)
    totals = np.zeros(count, bool)
    for role in ("name", LABEL, "country", "language", "latitude", "longitude"):
        if role in table.columns:
            totals |= _matches(table.columns[role], _TOTAL)
            if role not in ("country", "language"):
                totals |= at_an_end & _matches(table.columns[role], _PERHAPS_TOTAL)
    return table.leaving_out(totals, "are totals", "places")


def _only_towns(table: Table) -> Table:
    """GeoNames also lists countries, regions and hills, and gives each kind a letter."""
    if "class" not in table.columns or not _matches(table.columns["class"], "^[A-Za-z]?$").all():
        return table
    others = ~_matches(table.columns["class"], "(?i)^p?$")
    return table.leaving_out(others, "are no towns, as their feature class is not P", "cities")


def _without_blanks(table: Table) -> Table:
    """A gateway with no capacity is kept, since a setting gives it one."""
    columns = table.columns
    unplaced = _matches(columns["latitude"], _NO_VALUE) | _matches(columns["longitude"], _NO_VALUE)
    is_map = table.form == "KML" or table.names["latitude"] == "geometry.latitude"
    table = table.leaving_out(unplaced, "are not one point" if is_map else "have no position", "places")
    if "population" in columns:
        table = table.leaving_out(_matches(table.columns["population"], _NO_VALUE), "have no population", "cities")
    if "capacity" in columns:
        given = pc.if_else(_matches(table.columns["capacity"], _NO_VALUE), "", table.columns["capacity"])
        table = table.with_columns(capacity=given)
    return table


def _without_a_last_row_of_sums(found: PlaceTable) -> PlaceTable:
    """A totals row may have any label, or none. Amounts alone can add up by chance, so then the row stays."""
    table, layout, places_deg, amounts = found
    if len(places_deg) < 4:
        return found
    others = places_deg[:-1]
    amounts_add_up = amounts is not None and amounts[-1] > 0 and np.isclose(amounts[-1], np.nansum(amounts[:-1]), 1e-9)
    if amounts_add_up and any(np.allclose(places_deg[-1], one, 0, 0.01) for one in (others.sum(0), others.mean(0), 0)):
        table = table.leaving_out(np.arange(len(places_deg)) == len(others), "are totals", "places")
        return PlaceTable(table, layout, others, None if amounts is None else amounts[:-1])
    if amounts_add_up:
        table.warn("its last row has as much as all others together; remove it if it is a total")
    elif np.allclose(places_deg[-1], others.sum(0), 0, 1e-4) and (places_deg[-1] % 1).all():
        table.warn("the position in its last row is the sum of all others; remove it if it is a total")
    return found


def _warn_of_unused(table: Table, kind: str, columns: str) -> None:
    for role, (suggestive, otherwise) in _AMOUNTS.items():
        if role not in ROLES[kind] or role in columns.lower():
            continue
        likely = [name for name in table.unused if re.search(suggestive, words(name))]
        advice = f"columns={role}=NAME picks"
        if role in table.columns and likely:
            table.warn(f"the {role} is that of {table.names[role]!r}, not of {_listed(likely)}; {advice} another")
        elif role not in table.columns and (likely or (role == "population" and table.unused)):
            table.warn(
                f"no column was taken as the {role}, so {otherwise}; {advice} one of {_listed(likely or table.unused)}"
            )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:4])) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
