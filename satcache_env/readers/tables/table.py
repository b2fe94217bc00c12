"""A file of any supported form as columns of text, by the role that each plays. Meaning is left to the caller."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers import limits
from satcache_env.readers.containers import read_bytes
from satcache_env.readers.markup import is_xml
from satcache_env.readers.start import first_bytes, growing_starts, roughly_decoded, start_bytes
from satcache_env.readers.tables import records
from satcache_env.readers.tables.delimited import end_of_rows, head_lines, is_row, read_columns
from satcache_env.readers.tables.json_records import CutShort, is_json, json_records
from satcache_env.readers.tables.layout import HEAD_LINES, ONE_COLUMN, Headless, find_layout
from satcache_env.readers.tables.nested import Source, as_columns
from satcache_env.readers.tables.wanted import ByNames, Roles, Wanted, WrongKind
from satcache_env.readers.tables.xml_records import xml_records
from satcache_env.readers.text import as_utf8

_FORMS = {",": "CSV", "\t": "TSV", " ": "text parted by spaces", ONE_COLUMN: "one value a line"}


@dataclass(frozen=True)
class Table:
    path: Path
    form: str
    encoding: str | None
    columns: dict[str, pa.ChunkedArray]  # by role
    names: dict[str, str]  # by role: the column's name in the file, or its number from 1
    unused: list[str]  # the other columns' names
    lines: Callable[[], Iterator[int]] | None = None  # the line of each row
    kept: Array | None = None  # if some rows were left out: which of those that `lines` counts remain

    def only(self, keep: Array) -> "Table":
        """The rows that a mask of booleans keeps."""
        columns = {role: column.filter(keep) for role, column in self.columns.items()}
        return replace(self, columns=columns, kept=keep.nonzero()[0] if self.kept is None else self.kept[keep])

    def with_columns(self, **columns: pa.ChunkedArray) -> "Table":
        """These roles get these cells."""
        return replace(self, columns=self.columns | columns)

    def without(self, *roles: str) -> "Table":
        """The columns of these roles become unused ones."""
        columns = {role: column for role, column in self.columns.items() if role not in roles}
        names = {role: name for role, name in self.names.items() if role not in roles}
        freed = [name for role, name in self.names.items() if role in roles and name]
        return replace(self, columns=columns, names=names, unused=self.unused + freed)

    def leaving_out(self, dropped: object, why: str, things: str) -> "Table":
        """Without the rows of a mask, and with a warning that counts them. `things` is what the other rows are."""
        mask = np.asarray(dropped)
        if mask.all():
            raise SatCacheError(f"{self.path} has no {things}, as all its rows {why}")
        if not mask.any():
            return self
        self.warn(f"{np.count_nonzero(mask):,} of {len(mask):,} rows {why}, and are left out")
        return self.only(~mask)

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.path}: {message}", SatCacheWarning, stacklevel=3)

    def error(self, row: int, problem: str) -> SatCacheError:
        """An error that names the line of a row."""
        row = row if self.kept is None else int(self.kept[row])
        line = next(islice(self.lines(), row, None), None) if self.lines else None
        return SatCacheError(f"{self.path}, {f'line {line}' if line else f'row {row + 1}'}: {problem}")


def read_table(
    path: Path,
    roles: Roles,
    headless: Headless | None = None,
    columns: str | None = None,
    member: str = "",
    *,
    by_names: ByNames | None = None,
    rows: int | None = None,
    maps: bool = False,
) -> Table:
    """Read the columns that play `roles`.

    Args:
        path: The file.
        roles: Each role's usual names.
        headless: Tells the roles of the columns where there is no header.
        columns: The user's word on which they are: see `parse_columns`.
        member: A pattern for the name of the file to take from an archive of several, or of the list from a document.
        by_names: Finds columns whose names are not the usual ones.
        rows: How many rows to read from the top. Then the file may be of any size.
        maps: Whether XML and KML may hold the table.
    """
    reader = _Reader(path, Wanted(roles, columns, by_names), member, rows)
    head = first_bytes(path, member, rows is not None)
    text = roughly_decoded(head)
    if form := records.binary_form(path, head):
        table = reader.binary(form)
    elif re.match(r"(?i)\s*<(!doctype html|html)", text):
        raise SatCacheError(f"{path} is a web page, perhaps a server's error; fetch the file again")
    elif is_xml(text):
        if not maps:
            raise WrongKind(f"{path} is XML, from which only places and OMM orbits are read; give a table, such as CSV")
        table = reader.xml()
    elif is_json(text):
        marks = b"\n\r" if re.search(r"\S.*[\n\r]", text[:10_000]) else b"{"
        table = reader.json(limits.JSON_MAP_BYTES if maps else limits.TABLE_BYTES, marks)
    else:
        table = reader.delimited(headless)
    if len(table.columns[reader.wanted.required]) == 0:
        raise SatCacheError(f"{path} has no rows of data")
    empty = [role for role, column in table.columns.items() if role != reader.wanted.required and _is_empty(column)]
    for role in empty:
        if role in roles:
            table.warn(f"the column {table.names[role]!r} is empty, and is not used")
    return table.without(*empty)


def _is_empty(column: pa.ChunkedArray) -> bool:
    return column[0].as_py() == "" and pc.max(pc.binary_length(column)).as_py() == 0


@dataclass(frozen=True)
class _Reader:
    """A method for each form."""

    path: Path
    wanted: Wanted
    member: str
    rows: int | None

    def texts(self, limit: int, marks: bytes = b"\n\r") -> Iterator[tuple[bytes, str, bool]]:
        """The whole text, or ever longer starts of it. Each comes with its encoding, and whether it is the whole."""
        if self.rows is None:
            yield *as_utf8(self.path, read_bytes(self.path, limit, self.member)), True
        else:
            yield from growing_starts(self.path, self.member, self.rows + HEAD_LINES, marks)

    def binary(self, form: str) -> Table:
        path = self.path
        if self.rows and form == "oracleGeneral":
            data = start_bytes(path, self.member, self.rows * records.ORACLE_BYTES)
        elif self.rows and _is_bare_parquet(path):
            return self.of(records.parquet(path, path, self.rows), form)
        else:
            data = read_bytes(path, limits.TABLE_BYTES, self.member)
        source = records.parquet(path, data, self.rows) if form == "Parquet" else records.oracle_general(path, data)
        return self.of(source, form)

    def xml(self) -> Table:
        data, encoding, _ = next(self.texts(limits.XML_MAP_BYTES))
        form, found = xml_records(self.path, data.decode(), self.wanted, self.member)
        return self.of(as_columns(self.path, found), form, encoding)

    def json(self, limit: int, marks: bytes) -> Table:
        for data, encoding, whole in self.texts(limit, marks):
            with suppress(CutShort):
                found = json_records(self.path, data.decode(), whole, self.wanted, self.member)
                return self.of(as_columns(self.path, islice(found, self.rows)), "JSON", encoding)
        raise AssertionError("the last text is the whole")

    def of(self, source: Source, form: str, encoding: str | None = None) -> Table:
        names, column = source
        if not names:
            raise SatCacheError(f"{self.path} has no rows of data")
        places = self.wanted.places(self.path, names)
        if self.wanted.required not in places:
            raise self.wanted.not_found(str(self.path), ",".join(names))
        cells = {role: column(names[place]).cast(pa.string()).fill_null("") for role, place in places.items()}
        used, unused = _used_and_unused(names, places)
        holders = {name.partition(".")[0] for name in names if "." in name}
        return Table(self.path, form, encoding, cells, used, [name for name in unused if name not in holders])

    def delimited(self, headless: Headless | None) -> Table:
        for data, encoding, whole in self.texts(limits.TABLE_BYTES):  # noqa: B007
            layout = find_layout(self.path, head_lines(self.path, data), self.wanted, headless)
            end = end_of_rows(data, layout, self.rows) if self.rows else None
            if end or whole:
                break
        data = data[:end]
        cells = read_columns(self.path, data, layout)

        def lines() -> Iterator[int]:  # the file is read again, so that its text need not stay in memory
            text = next(text for text, _, whole in self.texts(limits.TABLE_BYTES) if whole or len(text) >= (end or 0))
            below = islice(enumerate(io.BytesIO(text), 1), layout.start, None)
            return (number for number, line in below if is_row(line.decode().rstrip("\n"), layout))

        form = _FORMS.get(layout.separator, f"text parted by {layout.separator}")
        return Table(self.path, form, encoding, cells, *_used_and_unused(layout.names, layout.places), lines)


def _used_and_unused(names: list[str], places: dict[str, int]) -> tuple[dict[str, str], list[str]]:
    unused = [name for place, name in enumerate(names) if name and place not in places.values()]
    return {role: names[place] for role, place in places.items()}, unused


def _is_bare_parquet(path: Path) -> bool:
    """Its index is at its end, so only a file that is not packed can be read in part."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"
