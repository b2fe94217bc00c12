"""From a trace's file to a table with one row for each request: which column is which, and which rows count."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from satcache_env.demand.formats import FORMATS, by_names, recognised
from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.files.tables.layout import NUMBER, plain
from satcache_env.files.tables.logs import first_lines, read_log
from satcache_env.files.tables.table import Table, read_table
from satcache_env.files.tables.values import read_numbers

_THINGS = ("item", "movie", "video", "obj", "object", "content", "file", "page", "product", "track", "song")
_RARER: tuple[str, ...] = ("asin", "parentasin", "cachekey", "hashedpathquery", "hashedhostpathquery")
_RARER += tuple(name + end for end in ("id", "") for name in ("venue", "location", "business", "book", "artist"))
_TIMES = ("timestamp", "time", "ts", "datetime", "clocktime", "unixtime", "requesttime", "eventtime", "createdat")
_RARER_TIMES = ("utctimestamp", "utctime", "unixreviewtime", "relativeunix", "checkintime", "optime")
_SIZES = ("size", "objsize", "objectsize", "filesize", "itemsize", "videosize")
_DATE_PARTS = ("year", "month", "hour", "minute", "second")

ROLES = {
    "item": (*(f"{thing}id" for thing in _THINGS), *_THINGS, "key", "url", "uri", "id", *_RARER),
    "time": (*_TIMES, *(name + unit for name in _TIMES[:3] for unit in ("s", "ms", "us", "ns", "utc")), *_RARER_TIMES),
    "date": ("date", "day", "dateday"),
    "user": ("userid", "user", "uid", "clientid", "client", "username", "reviewerid"),
    "size": (*(name + unit for name in _SIZES for unit in ("", "bytes", "kb", "mb", "gb")), "bytes", "responsesize"),
    "latitude": ("latitude", "lat", "latitudedeg", "latdeg"),
    "longitude": ("longitude", "lon", "lng", "long", "longitudedeg", "londeg"),
    "op": ("op",),
    "count": ("opcount",),
    **{part: (part, f"date{part}") for part in _DATE_PARTS},
}
MEMBER = r"^ratings\.|^u\.data$|\.inter$|trace|request|access|\.log|check-?in|^user_artists\."  # in a zip of several
_READS, _WRITES = "^(get|gets|get_lease|read)$", "^(set|set_lease|add|put|delete|replace|cas|write|post|incr|decr)$"


def read_requests(path: Path, columns: str | None, trace_format: str | None) -> tuple[Table, str | None]:
    """The table, and the name of its layout if it has a known one."""
    if trace_format is not None and trace_format not in FORMATS:
        raise unknown("trace_format", trace_format, FORMATS)
    if trace_format and columns:
        raise SatCacheError("trace_format and columns both say which column is which; set one of them")
    name = trace_format or (None if columns else recognised(first_lines(path, MEMBER), _is_header))
    if name and FORMATS[name].line:
        table = read_log(path, FORMATS[name].line, name, MEMBER)
    else:
        table = read_table(path, ROLES, _headless, FORMATS[name].columns if name else columns, MEMBER)
        table = table if columns or name else _past_row_numbers(table)
        name = name or by_names(table.names)
    if not (columns or trace_format) and len(table.names) > 1 and all(map(str.isdecimal, table.names.values())):
        roles = ", ".join(sorted(table.names, key=table.names.__getitem__))
        taken = f"{name} ({FORMATS[name].summary})" if name else roles
        _warn(f"{path} has no header, and was read as {taken}; columns or trace_format says otherwise")
    if name in ("ids", "lirs") and pc.index(table.columns["item"], "*").as_py() >= 0:
        table, name = _leave_out(table, pc.not_equal(table.columns["item"], "*"), "are the marker *"), "lirs"
    return _with_whole_dates(_only_reads(table)), name


def _is_header(line: str) -> bool:
    return any(plain(word) in ROLES["item"] for word in re.split(r"[\s,;:|]+", line))


def _headless(separator: str, rows: list[list[str]]) -> tuple[str, ...] | None:
    """One id a line; a user, an item, a rating and a time; or two columns of which just one holds times."""
    rows = [row for row in rows if len(row) == len(rows[0])]
    time = r"[3-9]\d{8}|1\d{9}(\d{3}){0,3}(\.\d+)?|\d+[-/.]\d+[-/.]\d+([T ].*)?"
    timed = [all(re.fullmatch(time, cell) for cell in column) for column in zip(*rows, strict=True)]
    if len(timed) == 4 and (separator in ("::", "\t") or timed[3]):
        rated = all(NUMBER.fullmatch(row[2]) and 0 <= float(row[2].replace(",", ".")) <= 5 for row in rows)
        amazon = [re.fullmatch(r"B[0-9A-Z]{9}|\d{1,9}[\dX]", a) and re.match(r"A[0-9A-Z]{6}", b) for a, b, *_ in rows]
        if rated and 2 * sum(map(bool, amazon)) > len(rows):
            return "item", "user", "", "time"  # Amazon's ids of products and of reviewers
        return ("user", "item", "", "time") if rated and not timed[0] else None
    forms = {(True,): ("item",), (False,): ("item",), (True, False): ("time", "item"), (False, True): ("item", "time")}
    return forms.get(tuple(timed))


def _past_row_numbers(table: Table) -> Table:
    """A column `id` in which nothing repeats numbers the rows, if another column could be the item."""
    others = [name for name in table.unused if plain(name) in _RARER]
    items = table.columns["item"]
    if plain(table.names["item"]) != "id" or not others or len(items.unique()) < len(items):
        return table
    other = min(others, key=lambda name: _RARER.index(plain(name)))
    _warn(f"{table.path}: no id repeats, so {other!r} was taken as the item; columns=item=id says otherwise")
    return read_table(table.path, ROLES, _headless, f"item={other}", MEMBER)


def _only_reads(table: Table) -> Table:
    """Where a column names known operations, only reads are requests."""
    if "op" in table.columns:
        kinds = table.columns["op"].unique()
        words = pc.utf8_lower(kinds)
        if pc.any(pc.match_substring_regex(words, f"{_READS}|{_WRITES}")).as_py():
            reads = pc.is_in(table.columns["op"], kinds.filter(pc.match_substring_regex(words, _READS)))
            table = _leave_out(table, reads, "are operations other than a read")
        del table.columns["op"]
    if "count" in table.columns:
        table = _leave_out(table, read_numbers(table, "count", 0, 1e9) > 0, "have a count of 0")
    return table


def _leave_out(table: Table, keep: object, why: str) -> Table:
    mask = np.asarray(keep)
    if not mask.any():
        raise SatCacheError(f"{table.path} has no requests, as all its rows {why}")
    if mask.all():
        return table
    _warn(f"{table.path}: {np.count_nonzero(~mask):,} of {len(mask):,} rows {why}, and are left out")
    return table.only(mask)


def _with_whole_dates(table: Table) -> Table:
    """A date that is spread over several columns becomes one. Otherwise such columns are not used."""
    columns, names = dict(table.columns), dict(table.names)
    parts = {part: columns.pop(part) for part in _DATE_PARTS if part in columns}
    day = "date" in columns and re.fullmatch(r"\d\d?", columns["date"][0].as_py())
    if day and {"year", "month"} <= parts.keys():
        two = {part: pc.utf8_lpad(column, 2, "0") for part, column in (parts | {"day": columns["date"]}).items()}
        columns["date"] = pc.binary_join_element_wise(parts["year"], two["month"], two["day"], "-")
        if "hour" in parts and "time" not in columns:
            columns["time"] = pc.binary_join_element_wise(*(two.get(part, "00") for part in _DATE_PARTS[2:]), ":")
        return replace(table, columns=columns)
    if day and "time" not in columns and plain(names["date"]) != "date":
        _warn(f"{table.path}: rows are ordered by {names['date']!r} alone; a day of the month needs month and year")
    unused = table.unused + [names.pop(part) for part in parts]
    return replace(table, columns=columns, names=names, unused=unused)


def _warn(message: str) -> None:
    warnings.warn(message, SatCacheWarning, stacklevel=2)
