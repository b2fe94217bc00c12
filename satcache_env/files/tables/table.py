"""A file of any supported form as columns of text, by the role that each plays. Meaning is left to the caller."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.limits import TABLE_BYTES
from satcache_env.files.tables import records
from satcache_env.files.tables.delimited import head_lines, is_row, read_columns
from satcache_env.files.tables.layout import (
    ONE_COLUMN,
    Headless,
    Roles,
    find_layout,
    match,
    no_such_column,
    parse_columns,
)
from satcache_env.files.text import as_utf8, read_bytes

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

    def error(self, row: int, problem: str) -> SatCacheError:
        """An error that names the line of a row."""
        row = row if self.kept is None else int(self.kept[row])
        line = next(islice(self.lines(), row, None), None) if self.lines else None
        return SatCacheError(f"{self.path}, {f'line {line}' if line else f'row {row + 1}'}: {problem}")


def read_table(
    path: Path, roles: Roles, headless: Headless | None = None, columns: str | None = None, member: str = ""
) -> Table:
    """Read the columns that play `roles`. `columns` is the user's word on which they are: see `parse_columns`.

    `member` is a pattern for the name of the file to take from a zip archive of several.
    """
    data, chosen, encoding, lines = read_bytes(path, TABLE_BYTES, member), parse_columns(columns, roles), None, None
    roles = {role: usual for i, (role, usual) in enumerate(roles.items()) if not i or chosen.get(role) != "-"}
    chosen = {role: name for role, name in chosen.items() if role in roles}
    if not (form := records.binary_form(path, data)):
        data, encoding = as_utf8(path, data)
        if re.match(rb"(?i)\s*<(!doctype html|html)", data[:1000]):
            raise SatCacheError(f"{path} is a web page, perhaps a server's error; fetch the file again")
        form = "JSON" if re.match(rb'\s*(\[\s*)*(\[\s*\[|\{\s*")', data[:10_000]) else None
    if form:
        read = {"Parquet": records.parquet, "oracleGeneral": records.oracle_general, "JSON": records.json_lines}[form]
        names, column = read(path, data)
        places = match(path, names, roles, chosen)
        if next(iter(roles)) not in places:
            raise no_such_column(str(path), roles, ",".join(names))
        cells = {role: column(names[place]).cast(pa.string()).fill_null("") for role, place in places.items()}
    else:
        layout = find_layout(path, head_lines(path, data), roles, headless, chosen)
        names, places, cells = layout.names, layout.places, read_columns(path, data, layout)
        form = _FORMS.get(layout.separator, f"text parted by {layout.separator}")

        def lines() -> Iterator[int]:  # the file is read again, so that its text need not stay in memory
            below = islice(
                enumerate(io.BytesIO(as_utf8(path, read_bytes(path, TABLE_BYTES, member))[0]), 1), layout.start, None
            )
            return (number for number, line in below if is_row(line.decode().rstrip("\n"), layout))

    if len(cells[next(iter(roles))]) == 0:
        raise SatCacheError(f"{path} has no rows of data")
    for role in [role for role in list(roles)[1:] if role in cells and cells[role][0].as_py() == ""]:
        if pc.max(pc.binary_length(cells[role])).as_py() == 0:
            warnings.warn(
                f"{path}: the column {names[places[role]]!r} is empty, and is not used", SatCacheWarning, stacklevel=2
            )
            del cells[role], places[role]
    unused = [name for place, name in enumerate(names) if name and place not in places.values()]
    return Table(path, form, encoding, cells, {role: names[place] for role, place in places.items()}, unused, lines)
