"""Numbers and times out of a table's columns of text."""

import calendar
import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.tables.table import Table
from satcache_env.readers.tables.wanted import plain

_MONTHS = [name.lower() for name in calendar.month_name[1:]]
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. 年]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月]+(?P<c>\d{1,4})日?"
    r"(?:[t :,]+(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?"
    r" *(?P<half>[ap]m)?)? *(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(?P<day>(?:[a-z]+,? )?[a-z]+ \d\d?) (?P<clock>\d\d?:[\d:.]+(?: \S+)?) (?P<year>\d{4})")
_PER_SECOND = {"s": 1, "ms": 10**3, "µs": 10**6, "ns": 10**9}
_TICKS_PER_SECOND = _PER_SECOND | {"100 ns": 10**7}  # only a layout can state this unit; it is never guessed


class Times(NamedTuple):
    values: Array  # they sort as the times do
    unit: str  # s, ms, µs, 100 ns, ns or dates

    @property
    def span_s(self) -> float:
        span = float(self.values.max()) - float(self.values.min())
        return span / _TICKS_PER_SECOND.get(self.unit, 10**9)

    @property
    def may_be_days(self) -> bool:
        """A spreadsheet counts days from 1900, and these are its numbers for 1970 to 2100."""
        return self.unit == "s" and bool(self.values.min() >= 25_569 and self.values.max() <= 73_051)


def _cast(column: pa.ChunkedArray, *kinds: pa.DataType) -> Array | None:
    for kind in kinds:
        try:
            column.slice(0, 100).cast(kind)  # a cast that fails takes longer than one that works
            return column.cast(kind).to_numpy()
        except pa.ArrowInvalid:
            continue
    return None


def _as_numbers(column: pa.ChunkedArray) -> Array | None:
    """Whole numbers stay whole. Commas are decimal, unless the column shows that they part thousands."""
    if (numbers := _cast(column, pa.int64(), pa.float64())) is not None or not re.match(
        r"[+−-]?[\d.,' ]+$", column[0].as_py()
    ):
        return numbers
    column = pc.replace_substring(column, "−", "-")
    for mark, decimal in ((",", r"\."), (r"\.", ","), ("[ ']", "[.,]")):
        grouped = rf"^[+-]?\d{{1,3}}({mark}\d{{3}})*({decimal}\d+)?$"
        certain = mark if mark == "[ ']" else rf"{mark}\d{{3}}({mark}|{decimal})"
        if (
            pc.all(pc.match_substring_regex(column, grouped)).as_py()
            and pc.any(pc.match_substring_regex(column, certain)).as_py()
        ):
            column = pc.replace_substring_regex(column, mark, "")
            break
    return _cast(pc.replace_substring(column, ",", "."), pa.int64(), pa.float64())


def _first_not_a_number(column: pa.ChunkedArray) -> int:
    return max(pc.index(pc.match_substring_regex(column, r"^[+-]?\d*[.,]?\d+([eE][+-]?\d\d?)?$"), False).as_py(), 0)


def read_numbers(table: Table, role: str, low: float, high: float, empty: str | None = None) -> Array:
    """`empty` is what an empty cell stands for, if it is allowed."""
    column = table.columns[role]
    if empty is not None and pc.min(pc.binary_length(column)).as_py() == 0:
        column = pc.if_else(pc.equal(column, ""), empty, column)
    numbers = _as_numbers(column)
    if numbers is not None and high > 1000 and numbers.dtype.kind == "f":  # 1,500 bytes, or one and a half?
        grouped = pc.match_substring_regex(column, r"^[1-9]\d{0,2}[.,]\d{3}$")
        if pc.any(grouped).as_py() and (
            pc.all(pc.or_(grouped, pc.match_substring_regex(column, r"^\d{1,3}$"))).as_py()
            or all(pc.any(pc.match_substring(column, mark)).as_py() for mark in ",.")
        ):
            row = pc.index(grouped, True).as_py()
            raise table.error(
                row, f"the mark in the {role} {column[row].as_py()!r} may part thousands; remove such marks"
            )
    if numbers is not None and low <= numbers.min() and numbers.max() <= high:
        return numbers
    row = _first_not_a_number(column) if numbers is None else int(np.argmin((low <= numbers) & (numbers <= high)))
    raise table.error(row, f"the {role} {column[row].as_py()[:40]!r} is not a number from {low:g} to {high:g}; mend it")


def read_times(table: Table, date_order: str | None) -> Times | None:
    """From the roles `time` and `date`: either, or a date beside a time of day."""
    if not (parts := [table.columns[role] for role in ("date", "time") if role in table.columns]):
        return None
    clock = len(parts) == 2 and re.match(r"\d\d?:\d\d", pc.max(parts[1].slice(0, 100)).as_py())
    column = pc.binary_join_element_wise(*parts, " ") if clock else parts[-1]
    if pc.min(pc.binary_length(column)).as_py() <= bool(clock):
        blank = pc.less_equal(pc.binary_length(column), int(bool(clock)))
        message = f"{table.path}: {pc.sum(blank).as_py():,} row(s) have no time, and stay behind the row above them"
        warnings.warn(f"{message}; columns=time=-,date=- keeps the file's order", SatCacheWarning, stacklevel=2)
        column = pc.fill_null_backward(pc.fill_null_forward(pc.if_else(blank, None, column)))
    if (numbers := _as_numbers(column)) is not None and np.isfinite(numbers).all():
        return Times(numbers, _unit(table, column, numbers))
    if re.fullmatch(r"[+-]?[\d.,]+", first := column[0].as_py()) and not _DATE.fullmatch(first):
        raise _unreadable(table, column, _first_not_a_number(column))
    if (dates := _cast(column, pa.timestamp("ns"), pa.timestamp("ns", "UTC"))) is not None:
        return Times(dates.view(np.int64), "dates")
    return Times(_spelled_dates(table, column, date_order), "dates")


def _unit(table: Table, column: pa.ChunkedArray, numbers: Array) -> str:
    """From the column's name, or else from the size that Unix times have. Only the order of times is ever used."""
    least = float(numbers.min())
    most = float(numbers.max())
    if least > 3e8 and most > 300 * least:
        cause = "this time is far beyond others, so units are mixed or the line is a total; use one unit or remove it"
        raise table.error(int(numbers.argmax()), cause)
    if re.fullmatch(r"\d([.,]\d{1,5})?E\+\d+", column[0].as_py()):
        raise table.error(0, "a spreadsheet has rounded the times to a few digits; export them as whole numbers")
    named = re.search(r"(?:time|stamp|ts)(s|ms|us|µs|ns)$", plain(table.names.get("time", "")))
    return (
        named[1].replace("u", "µ")
        if named
        else next(unit for unit, per in _PER_SECOND.items() if most < 1e11 * per or unit == "ns")
    )


def _unreadable(table: Table, column: pa.ChunkedArray, row: int) -> SatCacheError:
    value = column[row].as_py()[:40]
    return table.error(
        row, f"cannot read the time {value!r}; write all as numbers, or as dates like 2026-03-31 14:05:00"
    )


def _date_in(text: str) -> re.Match[str] | None:
    text = " ".join(text.lower().split())
    if moved := _YEAR_LAST.fullmatch(text):
        text = f"{moved['day']} {moved['year']} {moved['clock']}"
    return _DATE.fullmatch(text)


def _spelled_dates(table: Table, column: pa.ChunkedArray, order: str | None) -> Array:
    """In ns. Where day and month could be either way round, the rest of the column or `order` must tell which."""
    encoded = column.combine_chunks().dictionary_encode()
    codes = encoded.indices.to_numpy()
    found = [_date_in(cell) for cell in encoded.dictionary.to_pylist()]

    def row_of(code: int) -> int:
        return int(np.argmax(codes == code))

    if None in found:
        raise _unreadable(table, column, row_of(found.index(None)))
    dates = [date for date in found if date]
    open_ones = [(int(d["a"]), int(d["b"]), i) for i, d in enumerate(dates) if len(d["a"]) < 3 and d["b"].isdigit()]
    order = order or next(("dmy" if a > 12 else "mdy" for a, b, _ in open_ones if max(a, b) > 12), None)
    if order is None and (unclear := [i for a, b, i in open_ones if a != b]):
        problem = f"the day and month of {column[row_of(unclear[0])].as_py()!r} could be swapped"
        raise table.error(row_of(unclear[0]), f"{problem}; say which with --set date_order=dmy, or mdy")
    nanoseconds = np.empty(len(dates), np.int64)
    for code, date in enumerate(dates):
        if bool(date["zone"]) != bool(dates[0]["zone"]):
            raise table.error(row_of(code), "some times have a time zone and some have none; give it for all, or none")
        try:
            nanoseconds[code] = _nanoseconds(date, order or "dmy")
        except (ValueError, OverflowError, StopIteration):
            raise _unreadable(table, column, row_of(code)) from None
    return nanoseconds[codes]


def plain_date(text: str) -> datetime | None:
    """A date in any usual spelling, unless its day and month could be swapped."""
    if date := _date_in(text):
        readings = set()
        for order in ("dmy", "mdy"):
            with suppress(ValueError, OverflowError, StopIteration):
                readings.add(_nanoseconds(date, order))
        if len(readings) == 1:
            with suppress(OverflowError):
                return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=readings.pop() // 1000)
    return None


def _nanoseconds(date: re.Match[str], order: str) -> int:
    a = date["a"]
    b = date["b"]
    c = date["c"]
    if (a.isdigit() and len(a) == 4) or (order == "ymd" and a.isdigit()):
        year = a
        month = b
        day = c
    else:
        year, month, day = (c, a, b) if a.isalpha() or (b.isdigit() and order == "mdy") else (c, b, a)
    number = int(month) if month.isdigit() else next(i for i, name in enumerate(_MONTHS, 1) if name.startswith(month))
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000
    hour = int(date["hour"] or 0)
    hour = hour % 12 + 12 * (date["half"] == "pm") if date["half"] else hour
    zone = UTC
    offset = (date["zone"] or "z").replace(":", "")
    if offset[0] in "+-":
        zone = timezone(timedelta(hours=int(offset[:3]), minutes=int(offset[0] + (offset[3:] or "0"))))
    moment = datetime(
        century + int(year), number, int(day), hour, int(date["minute"] or 0), int(date["second"] or 0), 0, zone
    )
    return calendar.timegm(moment.utctimetuple()) * 10**9 + int((date["fraction"] or "").ljust(9, "0"))
