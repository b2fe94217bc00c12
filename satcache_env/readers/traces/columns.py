"""From a trace's file to a table with one row for each request: which column is which."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.readers.places.columns import POSITION, find_columns
from satcache_env.readers.tables.layout import NUMBER
from satcache_env.readers.tables.logs import first_lines, read_log
from satcache_env.readers.tables.table import Table, read_table
from satcache_env.readers.tables.wanted import WrongKind, parse_columns, plain
from satcache_env.readers.traces.formats import FORMATS, by_marks, by_names, named_fields, recognised
from satcache_env.readers.traces.rows import as_requests

_THINGS = ("item", "movie", "video", "obj", "object", "content", "file", "page", "product", "track", "song")
_RARER: tuple[str, ...] = ("asin", "parentasin", "cachekey", "hashedpathquery", "hashedhostpathquery")
_RARER += tuple(name + end for end in ("id", "") for name in ("venue", "location", "business", "book", "artist"))
_ASKED_FOR = (*(f"{thing}id" for thing in _THINGS), *_THINGS)
_TIMES = ("timestamp", "time", "ts", "datetime", "clocktime", "unixtime", "requesttime", "eventtime", "createdat")
_RARER_TIMES = ("utctimestamp", "utctime", "unixreviewtime", "relativeunix", "checkintime", "optime")
_SIZES = ("size", "objsize", "objectsize", "filesize", "itemsize", "videosize")
_HTTP_CODES = ("statuscode", "httpstatus", "httpstatuscode", "httpcode", "responsestatus", "responsestatuscode")
_RARER_CODES = (
    "responsecode",
    "httpresponsecode",
    "scstatus",
    "elbstatuscode",
    "replycode",
    "resultcode",
    "returncode",
)
_DATE_PARTS = ("year", "month", "hour", "minute", "second")

ROLES = {
    "item": (*_ASKED_FOR, "key", "url", "uri", "id", *_RARER),
    "time": (*_TIMES, *(name + unit for name in _TIMES[:3] for unit in ("s", "ms", "us", "ns", "utc")), *_RARER_TIMES),
    "date": ("date", "day", "dateday"),
    "user": ("userid", "user", "uid", "clientid", "client", "username", "reviewerid"),
    "size": (*(name + unit for name in _SIZES for unit in ("", "bytes", "kb", "mb", "gb")), "bytes", "responsesize"),
    **POSITION,
    "op": ("op", "requestmethod", "httpmethod", "method"),
    "status": (*_HTTP_CODES, "status", *_RARER_CODES, "response", "code", "result"),
    "count": ("opcount", "count"),
    "range": ("rangestart", "scrangestart", "range", "byterange", "httprange", "contentrange", "senthttpcontentrange"),
    "range_end": ("rangeend", "scrangeend"),
    "ttl": ("ttl", "ttls", "ttlsec", "ttlseconds", "ttlms", "timetolive", "maxage", "expiry", "expires", "expiration"),
    **{part: (part, f"date{part}") for part in _DATE_PARTS},
}
MEMBER = r"^ratings\.|^u\.data$|\.inter$|trace|request|access|\.log|check-?in|^user_artists\."  # in a zip of several
_COUNTS = re.compile(
    r"(?i)((n|num|request|req|hit|play|view|access)[ _-]?)?(counts?|cnt|requests|hits|plays|freq(uency)?)"
)
LONGEST_RESPONSE_S = 1000


def read_requests(
    path: Path, columns: str | None, trace_format: str | None, rows: int | None = None
) -> tuple[Table, str | None]:
    """The table, and the name of its layout if it has a known one. `rows` is how many to read from the top."""
    if trace_format is not None and trace_format not in FORMATS:
        raise unknown("trace_format", trace_format, FORMATS)
    if trace_format and columns:
        raise SatCacheError("trace_format and columns both say which column is which; set one of them")
    name = trace_format or (None if columns else recognised(first_lines(path, MEMBER, rows is not None), _is_header))
    is_log = bool(name and FORMATS[name].line)
    if name and is_log:
        table = _read_lines(path, name, rows)
    else:
        read = partial(
            read_table, path, ROLES, _headless, member=MEMBER, by_names=partial(named_fields, name), rows=rows
        )
        table = read(columns=FORMATS[name].columns if name else columns)
        if not (columns or name):
            table = _past_row_numbers(table, read)
            _refuse_places(table)
        name = name or by_names(table.names) or by_marks([*table.names.values(), *table.unused])
        if "time" not in parse_columns(columns, ROLES):
            table = _without_durations(table, name)
    has_no_header = is_log or all(map(str.isdecimal, table.names.values()))
    if has_no_header and not (columns or trace_format) and len(table.names) > 1:
        roles = ", ".join(sorted(table.names, key=table.names.__getitem__))
        taken = f"{name} ({FORMATS[name].summary})" if name else roles
        _warn(f"{path} has no header, and was read as {taken}; columns or trace_format says otherwise")
    if name in ("ids", "lirs") and pc.index(table.columns["item"], "*").as_py() >= 0:
        table = table.leaving_out(pc.equal(table.columns["item"], "*"), "are the marker *", "requests")
        name = "lirs"
    if "count" not in parse_columns(columns, ROLES):
        _say_what_counts(table)
    return _with_whole_dates(as_requests(table, name)), name


def _read_lines(path: Path, name: str, rows: int | None) -> Table:
    layout = FORMATS[name]
    table = read_log(path, layout.line, name, MEMBER, layout.heading, rows)
    places = dict(zip(table.names, layout.places.split(), strict=False))
    return replace(table, names=table.names | places)


def _say_what_counts(table: Table) -> None:
    if plain(table.names.get("count", "")) == "count":
        table.warn("each row stands for as many requests in a row as its 'count'; columns=count=- says otherwise")
    elif "count" not in table.names and (name := next(filter(_COUNTS.fullmatch, table.unused), None)):
        table.warn(f"each row is one request; if it stands for {name!r} of them, say so with columns=count={name}")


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


def _past_row_numbers(table: Table, read: Callable[..., Table]) -> Table:
    """A column `id` in which nothing repeats numbers the rows, if another column could be the item."""
    others = [name for name in table.unused if plain(name) in _RARER]
    items = table.columns["item"]
    if plain(table.names["item"]) != "id" or not others or len(items.unique()) < len(items):
        return table
    other = min(others, key=lambda name: _RARER.index(plain(name)))
    _warn(f"{table.path}: no id repeats, so {other!r} was taken as the item; columns=item=id says otherwise")
    return read(columns=f"item={other}")


def _refuse_places(table: Table) -> None:
    """A list of places often has an id, but no id comes twice."""
    found = find_columns("cities", [*table.names.values(), *table.unused])
    if "latitude" not in found:
        return
    has_own_sign = table.columns.keys() & {"time", "date", "user", "size"} or plain(table.names["item"]) in _ASKED_FOR
    items = table.columns["item"]
    if ("population" in found or not has_own_sign) and len(items.unique()) == len(items):
        raise WrongKind(
            f"{table.path} is a table of places, since it has positions and no {table.names['item']} comes twice; "
            f"give it as cities, gateways or pops, or if it is a trace, set columns=item={table.names['item']}"
        )


def _without_durations(table: Table, layout: str | None) -> Table:
    """nginx's request_time is how long a response took. Elsewhere it is one if it is short, and goes up and down."""
    if plain(table.names.get("time", "")) != "requesttime":
        return table
    first = table.columns["time"][:1000].to_pylist()
    if not all(re.fullmatch(r"\d*\.?\d+", cell) for cell in first):
        return table
    seconds = np.array(first, float)
    is_nginx = layout == "nginx" or "remote_addr" in table.unused
    goes_down = np.count_nonzero(np.diff(seconds) < 0) > (len(seconds) - 1) / 5
    is_short = seconds.max() < LONGEST_RESPONSE_S and (seconds % 1).any()
    if not ((is_nginx and seconds.max() < 3e8) or (is_short and goes_down)):
        return table
    name = table.names["time"]
    table.warn(f"{name!r} was taken as a duration, so it does not order the rows; columns=time={name} says otherwise")
    return table.without("time")


def _with_whole_dates(table: Table) -> Table:
    """A date that is spread over several columns becomes one. Otherwise such columns are not used."""
    columns = dict(table.columns)
    names = dict(table.names)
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
