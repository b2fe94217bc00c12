"""Request traces: what a table's columns mean, and the rules for what is odd in them."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.limits import MOST_REQUESTS, TooLarge
from satcache_env.readers.tables.table import Table
from satcache_env.readers.tables.values import read_numbers, read_times
from satcache_env.readers.tables.wanted import plain
from satcache_env.readers.text import remembered
from satcache_env.readers.traces.columns import ROLES, read_requests
from satcache_env.readers.traces.formats import FORMATS
from satcache_env.readers.traces.ordering import in_order, stable_order
from satcache_env.readers.workbooks import EXCEL_DIGITS

__all__ = ["ROLES", "Trace", "read_trace"]

_TIME = "time|date|stamp|时间"
_DURATION = "(request|response|connect)time$|timetaken|firstbyte"
_BYTES = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 2**10, "mib": 2**20, "gib": 2**30}


@dataclass(frozen=True)
class Trace:
    """Requests in time order.

    Items and users are numbered by first appearance, so the numbers of those seen so far follow from the past alone.
    The numbers of the others tell the order in which they will come, so a world must never show them.
    """

    items: Array  # [request] int32
    item_names: pa.Array
    users: Array | None  # [request] int32
    user_names: pa.Array | None
    sizes: Array | None  # [item], in bytes
    places_deg: Array | None  # [user, 2]: latitude and longitude
    reading: dict[str, Any]  # how the file was read

    def __len__(self) -> int:
        return len(self.items)

    @property
    def item_count(self) -> int:
        return len(self.item_names)

    @property
    def user_count(self) -> int:
        return 0 if self.user_names is None else len(self.user_names)

    def part(self, start: float, end: float) -> "Trace":
        """The requests between these shares of the whole, with their items and users numbered afresh."""
        rows = np.arange(round(start * len(self)), round(end * len(self)))
        if not len(rows):
            raise SatCacheError(f"trace_part={start:g}:{end:g} holds none of the {len(self):,} requests; widen it")
        items, old = in_order(self.items, pa.array(np.arange(self.item_count)), rows)
        sizes = None if self.sizes is None else self.sizes[old]
        part = replace(self, items=items, item_names=self.item_names.take(old), sizes=sizes)
        if self.users is None or self.user_names is None:
            return part
        users, old = in_order(self.users, pa.array(np.arange(self.user_count)), rows)
        places = None if self.places_deg is None else self.places_deg[old]
        return replace(part, users=users, user_names=self.user_names.take(old), places_deg=places)

    def with_users_by_name(self) -> "Trace":
        """The same requests, with users numbered in the order of their names."""
        if self.user_names is None:
            return self
        order = pc.sort_indices(self.user_names).to_numpy()
        users = np.argsort(order).astype(np.int32)[self.users]
        places = self.places_deg
        names = self.user_names.take(order)
        return replace(self, users=users, user_names=names, places_deg=None if places is None else places[order])


@remembered
def read_trace(
    path: Path,
    columns: str | None = None,
    date_order: str | None = None,
    trace_format: str | None = None,
    rows: int | None = None,
) -> Trace:
    """Rows are sorted by time where there is one, and ties keep the file's order. Ids are text: 007 is not 7.

    `rows` is how many to read from the top of the file.
    """
    try:
        table, layout = read_requests(path, columns, trace_format, rows)
    except TooLarge as error:
        advice = "lower trace_limit, or unpack the file" if rows else "--set trace_limit=N reads only its first N rows"
        raise TooLarge(error.problem, advice) from None
    if ("latitude" in table.columns) != ("longitude" in table.columns):
        raise SatCacheError(f"{path} has only one of latitude and longitude; add the other, or rename that column")
    if "latitude" in table.columns and "user" not in table.columns:  # then each place is a user
        table.columns["user"] = pc.binary_join_element_wise(table.columns["latitude"], table.columns["longitude"], " ")
    with ThreadPoolExecutor() as pool:
        encoded = {role: pool.submit(_encode, table, role) for role in ("item", "user") if role in table.columns}
        times = read_times(table, date_order)
        if times and layout and FORMATS[layout].time_unit:
            times = times._replace(unit=str(FORMATS[layout].time_unit))
        late = int(np.count_nonzero(times.values[1:] < times.values[:-1])) if times else 0
        order = stable_order(times.values) if times and late else None
        numbered = {role: pool.submit(in_order, *job.result(), order) for role, job in encoded.items()}
    items, item_names = numbered["item"].result()
    users, user_names = numbered["user"].result() if "user" in numbered else (None, None)
    missed = [name for name in table.unused if re.search(_TIME, name.lower()) and not re.search(_DURATION, plain(name))]
    if not times and missed:
        _warn(
            f"{path}: rows are in the file's order; if {missed[0]!r} is the time, say so with columns=time={missed[0]}"
        )
    if times and times.may_be_days:
        _warn(f"{path}: the times were taken as seconds, but may be a spreadsheet's days; their order is the same")
    if len(items) >= 20 and len(item_names) > 0.95 * len(items):
        _warn(
            f"{path}: nearly every request is for a different item; if column {table.names['item']} is not the item, "
            "say which is with columns=item=NAME_OR_NUMBER"
        )
    reading: dict[str, Any] = {
        "form": table.form,
        "trace_format": layout,
        "encoding": table.encoding,
        "columns": table.names,
        "unused_columns": table.unused,
    }
    reading |= {"time_unit": times and times.unit, "span_s": times and times.span_s, "out_of_order": late}
    sizes = _sizes(table, items, order) if "size" in table.columns else None
    places = _places(table, users, order) if users is not None and "latitude" in table.columns else None
    if "count" in table.columns:
        counts = _counts(table) if order is None else _counts(table)[order]
        items = items.repeat(counts)
        users = None if users is None else users.repeat(counts)
    return Trace(items, item_names, users, user_names, sizes, places, reading)


def _counts(table: Table) -> Array:
    counts = read_numbers(table, "count", 0, 1e9)
    if (counts % 1).any():
        raise table.error(int((counts % 1).argmax()), "the count is not a whole number; mend it")
    if counts.sum() > MOST_REQUESTS:
        raise SatCacheError(f"{table.path} counts more than the limit of {MOST_REQUESTS:,} requests; set trace_limit")
    return counts.astype(np.int64)


def _encode(table: Table, role: str) -> tuple[Array, pa.Array]:
    """A number for each row, in order of first appearance in the file, and the names."""
    chunks = table.columns[role].dictionary_encode().chunks
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    names = chunks[-1].dictionary
    header = table.names.get(role, "1")
    faults = {
        f"the {role} is empty; fill it in or remove the line": pc.equal(names, ""),
        f"a spreadsheet has rounded this {role}'s id, which merges ids; export them as text": pc.match_substring_regex(
            names, r"^\d([.,]\d+)?E\+\d\d$"
        ),
        "the header appears again; remove the line": pc.equal(names, "" if header.isdecimal() else header),
    }
    for problem, faulty in faults.items():
        if (code := pc.index(faulty, True).as_py()) >= 0:
            raise table.error(int(np.argmax(codes == code)), problem)
    if pc.all(pc.ascii_is_decimal(names)).as_py():
        long = names.filter(pc.greater(pc.binary_length(names), EXCEL_DIGITS))
        if len(long) >= 5 and pc.all(pc.match_substring_regex(long, rf"^\d{{{EXCEL_DIGITS}}}0+$")).as_py():
            _warn(f"{table.path}: every long {role} id ends in 0, so a spreadsheet may have rounded and merged them")
    else:
        folded = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(names, "NFKD")), ".")
        if alike := len(names) - len(folded.unique()):
            _warn(
                f"{table.path}: {alike:,} {role} id(s) differ from another only in case or the like, and stay distinct"
            )
    return codes, names


def _sizes(table: Table, items: Array, order: Array | None) -> Array:
    """Bytes, unless the column's name ends in a unit. An item keeps its largest size."""
    unit = next((size for name, size in _BYTES.items() if plain(table.names["size"]).endswith(name)), 1)
    given = read_numbers(table, "size", 0, 1e15, empty="0")
    given = given if order is None else given.take(order)
    largest = np.zeros(items.max() + 1, given.dtype)
    smallest = np.full(items.max() + 1, given.max())
    np.maximum.at(largest, items, given)
    np.minimum.at(smallest, items, given)
    if count := np.count_nonzero(largest != smallest):
        _warn(f"{table.path}: {count:,} item(s) have more than one size; each keeps its largest")
    if count := np.count_nonzero(largest == 0):
        _warn(f"{table.path}: {count:,} item(s) have size 0; they count as the smallest size that can be cached")
    return largest * float(unit)


def _places(table: Table, users: Array, order: Array | None) -> Array:
    """A user keeps the place of its first request."""
    places = np.column_stack([read_numbers(table, "latitude", -90, 90), read_numbers(table, "longitude", -180, 360)])
    places = (places if order is None else places[order]).astype(float)
    first = places[np.unique(users, return_index=True)[1]]
    if count := len(np.unique(users[(places != first[users]).any(axis=1)])):
        _warn(f"{table.path}: {count:,} user(s) have more than one place; each keeps its first")
    return first


def _warn(message: str) -> None:
    warnings.warn(message, SatCacheWarning, stacklevel=2)
