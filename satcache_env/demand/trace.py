"""Request traces: a CSV file with a header, or one id a line."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.core.text import remembered
from satcache_env.demand.table import Table, read_table
from satcache_env.errors import SatCacheWarning

_THINGS = ("item", "movie", "video", "obj", "object", "content", "file")
ROLES = {
    "item": (*(f"{thing}id" for thing in _THINGS), *_THINGS, "key", "url", "id"),
    "time": ("timestamp", "time", "ts", "datetime", "clocktime", "unixtime", "timems", "times", "date"),
    "user": ("userid", "user", "uid", "clientid", "client"),
    "size": ("size", "objsize", "objectsize", "sizebytes", "bytes"),
}
HEADLESS = {1: ("item",), 4: ("user", "item", "", "time")}  # one id a line; MovieLens u.data


@dataclass(frozen=True)
class Trace:
    """Requests in time order. Items and users are numbered by first appearance, so a number tells no future."""

    items: Array  # [request] int32
    users: Array | None  # [request] int32
    item_count: int
    user_count: int

    def __len__(self) -> int:
        return len(self.items)


@remembered
def read_trace(path: Path) -> Trace:
    """Rows are sorted by time where there is one, and ties keep the file's order. Ids are text: 007 is not 7."""
    table = read_table(path, ROLES, HEADLESS)
    if "size" in table.columns:
        message = f"{path}: the size column is not used; items take their sizes from the scenario's settings"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    order = np.argsort(_times(table), kind="stable") if "time" in table.columns else None
    items, item_count = _numbered(table, "item", order)
    users, user_count = _numbered(table, "user", order) if "user" in table.columns else (None, 0)
    return Trace(items, users, item_count, user_count)


def _numbered(table: Table, role: str, order: Array | None) -> tuple[Array, int]:
    column = table.columns[role]
    if (row := pc.index(column, "").as_py()) >= 0:
        raise table.error(row, f"the {role} is empty; fill it in or remove the line")
    encoded = (column if order is None else column.take(order)).combine_chunks().dictionary_encode()
    return encoded.indices.to_numpy().copy(), len(encoded.dictionary)


def _times(table: Table) -> Array:
    """Numbers in any unit, or dates with the year first, as numbers that sort the same way."""
    column = table.columns["time"]
    if table.separator != ",":
        column = pc.replace_substring_regex(column, r"^(\d+),(\d+)$", r"\1.\2")  # decimal commas
    dates = pc.replace_substring_regex(column, r"^(\d{4})[/.](\d\d)[/.](\d\d)", r"\1-\2-\3")
    readings = [(column, pa.int64()), (column, pa.float64())]
    readings += [(dates, pa.timestamp("ns")), (dates, pa.timestamp("ns", "UTC"))]
    furthest = 0
    for cells, kind in readings:
        good = _castable_rows(cells, kind)
        if good == len(cells):
            times = cells.cast(kind).to_numpy()
            if np.isfinite(times).all():
                return times
            good = int(np.argmin(np.isfinite(times)))
        furthest = max(furthest, good)
    value = column[furthest].as_py()
    raise table.error(furthest, f"cannot read the time {value!r}; write numbers, or dates like 2026-03-31 14:05:00")


def _castable_rows(cells: pa.ChunkedArray, kind: pa.DataType) -> int:
    """How many rows from the top can be read as `kind`, found by halving."""
    good, bad, trial = 0, len(cells) + 1, len(cells)
    while bad - good > 1:
        try:
            cells.slice(good, trial - good).cast(kind)
            good = trial
        except pa.ArrowInvalid:
            bad = trial
        trial = (good + bad) // 2
    return good
