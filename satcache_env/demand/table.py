"""Delimited text as columns of text: finds the separator and the header, and leaves meaning to the caller."""

import csv
import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from satcache_env.core.text import read_text
from satcache_env.errors import SatCacheError, SatCacheWarning

SEPARATORS = ("\t", ";", "|", ",", " ")
HEAD_LINES = 50  # the header is looked for in this many


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, pa.ChunkedArray]  # by role, trimmed
    text: str  # from the first row of data
    first_line: int  # the line in the file of that row, from 1
    separator: str

    def error(self, row: int, problem: str) -> SatCacheError:
        """An error that names the line of a row."""
        lines = enumerate(io.StringIO(self.text), self.first_line)
        filled = (number for number, line in lines if line.strip(f' \t\n"{self.separator}'))
        return SatCacheError(f"{self.path}, line {next(islice(filled, row, None), '?')}: {problem}")


def plain(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def read_table(path: Path, roles: Mapping[str, Sequence[str]], headless: Mapping[int, Sequence[str]]) -> Table:
    """Read the columns that play `roles`, each known by its usual names, best first. The first role is required.

    A file with no header is accepted if `headless` gives the roles for its number of columns.
    """
    text = read_text(path).replace("\xa0", " ")
    if re.match(r"\s*\d+::\d+::", text):  # MovieLens ratings.dat
        text = text.replace("::", "\t")
    head = [line.rstrip("\n") for line in islice(io.StringIO(text[:1_000_000]), HEAD_LINES)]
    try:
        start, separator, places, width = _header(path, head, roles) or _no_header(path, head, roles, headless)
    except csv.Error as error:
        raise SatCacheError(f"{path} is not a table: {error}") from None
    text = text[sum(len(line) + 1 for line in head[:start]) :]
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$|(?<= ) +", "", text)
    cells = _parse(path, text, separator, width, start)
    filled = pc.not_equal(pc.binary_join_element_wise(*cells, ""), "")
    columns = {role: cells[place].filter(filled) for role, place in places.items()}
    if len(next(iter(columns.values()))) == 0:
        raise SatCacheError(f"{path} has no rows of data")
    return Table(path, columns, text, start + 1, separator)


Layout = tuple[int, str, dict[str, int], int]  # lines before the data, separator, each role's column, columns


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])


def _header(path: Path, head: list[str], roles: Mapping[str, Sequence[str]]) -> Layout | None:
    required = next(iter(roles))
    for number, line in enumerate(head):
        following = next((later for later in head[number + 1 :] if later.strip(" \t,;|")), None)
        for separator in sorted(SEPARATORS, key=lambda mark: mark not in line.lstrip("# ").strip()):
            names = [plain(cell) for cell in _split(line.lstrip("# "), separator)]
            places = {
                role: names.index(found[0])
                for role, usual in roles.items()
                if (found := [name for name in usual if name in names])
            }
            if required not in places or (separator == " " and following and " " not in following.strip()):
                continue
            if any(names.count(names[place]) > 1 for place in places.values()):
                raise SatCacheError(f"{path}, line {number + 1}: two columns have the same name; rename one")
            if skipped := sum(bool(above.strip(" \t,;|")) for above in head[:number]):
                message = f"{path}: skipped {skipped} line(s) above the header on line {number + 1}"
                warnings.warn(message, SatCacheWarning, stacklevel=3)
            return number + 1, separator if len(names) > 1 else "\x1f", places, len(names)
    return None


def _no_header(
    path: Path, head: list[str], roles: Mapping[str, Sequence[str]], headless: Mapping[int, Sequence[str]]
) -> Layout:
    rows = [(number, line) for number, line in enumerate(head) if line.strip() and not line.startswith("#")]
    if not rows:
        raise SatCacheError(f"{path} has no rows of data")
    start, first = rows[0]
    separator = next((mark for mark in SEPARATORS if all(len(_split(row, mark)) > 1 for _, row in rows[-10:])), "\x1f")
    cells = _split(first, separator)
    numeric = [bool(re.fullmatch(r'[\d\s."+-]+', row.replace(separator, " "))) for _, row in rows]
    titled = len(rows) > 2 and not numeric[0] and all(numeric[1:])
    if titled or len(cells) not in headless or (len(cells) > 1 and (separator != "\t" or not all(numeric))):
        required, usual = next(iter(roles.items()))
        raise SatCacheError(
            f"{path}, line {start + 1}: cannot tell which column is the {required} from {first[:60]!r}; "
            f"give the file a header that names it {usual[0]!r}"
        )
    return start, separator, {role: place for place, role in enumerate(headless[len(cells)]) if role}, len(cells)


def _parse(path: Path, text: str, separator: str, width: int, lines_above: int) -> list[pa.ChunkedArray]:
    names = [str(place) for place in range(width)]
    faults = []

    def ragged(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.strip(f" \t{separator}"):
            return "skip"
        faults.append(row)
        return "error"

    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode() + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, invalid_row_handler=ragged, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid as error:
        if not faults:
            raise SatCacheError(f"{path} is not a table: {' '.join(str(error).split())[:200]}") from None
        row = faults[0]
        raise SatCacheError(
            f"{path}, line {lines_above + row.number}: {row.actual_columns} column(s) where {width} are expected; "
            "mend or remove the line"
        ) from None
    cells = [pc.utf8_trim(column, ' \t"').cast(pa.string()) for column in table.columns]
    for column in cells:
        if (row := pc.index(pc.match_substring(column, "\n"), True).as_py()) >= 0:
            raise SatCacheError(f"{path}, line {lines_above + row + 1}: a quote is not closed on its line; mend it")
    return cells
