"""Finding the separator, the header and the columns of delimited text, from its first lines."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.limits import LINE_BYTES
from satcache_env.readers.tables.wanted import Wanted

ONE_COLUMN = "\x1f"  # a separator that no line has
SEPARATORS = ("::", "\t", ";", "|", ",", " ")
HEAD_LINES = 100  # the header is looked for in this many
NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
W3C_FIELDS = "#Fields:"  # such a log names its columns in a comment, parted by spaces whatever parts its rows

Headless = Callable[[str, list[list[str]]], Sequence[str] | None]  # (separator, first rows) to each column's role


class Layout(NamedTuple):
    start: int  # lines before the data
    separator: str
    names: list[str]  # of every column
    places: dict[str, int]  # of each role
    header: bool


def split(line: str, separator: str) -> list[str]:
    if separator == "::":
        return [cell.strip() for cell in line.split("::")]
    if separator == "\t" and any(cell.count('"') % 2 for cell in line.split("\t")):  # a lone quote is plain text
        return [cell.strip(' "') for cell in line.split("\t")]
    csv.field_size_limit(max(csv.field_size_limit(), LINE_BYTES))
    cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(' \t"') for cell in cells]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def find_layout(path: Path, head: list[str], wanted: Wanted, headless: Headless | None) -> Layout:
    lines = [(number, line) for number, line in enumerate(head) if not is_blank(line)]
    rows = [(number, line) for number, line in lines if not line.lstrip(' "').startswith("#")]
    if not rows:
        raise SatCacheError(f"{path} has no rows of data")
    if w3c := [(number, line) for number, line in lines if line.startswith(W3C_FIELDS) and number < rows[0][0]]:
        number, line = w3c[-1]
        names = line.removeprefix(W3C_FIELDS).replace(",", " ").split()
        separator = _separator([line for _, line in rows]) if " " not in rows[0][1] or "\t" in rows[0][1] else " "
        return _named(path, number, names, separator, wanted)
    try:
        separator = _separator([line for _, line in rows])
        layout = _with_header(path, lines, separator, wanted)
        if layout is None and separator != ONE_COLUMN:  # ids that all hold a comma or a space, under a header
            layout = _with_header(path, lines[:1], ONE_COLUMN, wanted)
        layout = layout or _without_header(path, rows, separator, wanted, headless)
    except csv.Error as error:
        raise SatCacheError(f"{path} is not a table ({error}); save it as CSV") from None
    if skipped := sum(number < layout.start for number, _ in lines) - layout.header:
        message = (
            f"{path}: skipped {skipped} line(s) of titles or comments above line {layout.start + 1 - layout.header}"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    return layout


def _separator(lines: list[str]) -> str:
    """The one that gives most lines the same number of columns. Of equals the first wins, so decimal commas lose."""

    def agreeing(separator: str) -> int:
        widths = Counter(len(split(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(SEPARATORS, key=agreeing)
    last = lines[-20:]
    return best if 2 * sum(len(split(line, best)) > 1 for line in last) > len(last) else ONE_COLUMN


def _with_header(path: Path, lines: list[tuple[int, str]], separator: str, wanted: Wanted) -> Layout | None:
    widths = [len(split(line, separator)) for _, line in lines[-20:]]
    width = max(set(widths), key=widths.count)
    found = None
    for number, line in lines:
        names = split(line.lstrip("# "), separator)
        if not any(map(NUMBER.fullmatch, names)) and wanted.fits(names):
            if len(names) == width:
                found = number, names
                break
            found = found or (number, names)  # a title that uses the word, unless no better line follows
        elif len(names) == width and NUMBER.fullmatch(names[0]):
            break  # the data have begun
    return _named(path, *found, separator, wanted) if found else None


def _named(path: Path, header_line: int, names: list[str], separator: str, wanted: Wanted) -> Layout:
    places = wanted.places(path, names)
    if wanted.required not in places:
        raise wanted.not_found(f"{path}, line {header_line + 1}", ",".join(names))
    return Layout(header_line + 1, separator, names, places, True)


def _without_header(
    path: Path, rows: list[tuple[int, str]], separator: str, wanted: Wanted, headless: Headless | None
) -> Layout:
    """Lines at the top are titles if they are narrower than the rest, or are words above nothing but numbers."""
    cells = [split(line, separator) for _, line in rows]
    filled = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in cells]
    width = max(filled[-20:])
    worded = [not any(map(NUMBER.fullmatch, row)) for row in cells]
    first = next(i for i, count in enumerate(filled) if count == width or not worded[i])
    while (
        first < len(rows) - 2
        and worded[first]
        and " " in rows[first][1].strip()
        and width == 1
        and not any(worded[first + 3 :][:50] or [True])
    ):
        first += 1  # a sentence above a list of numbers
    names = [str(i + 1) for i in range(len(cells[first]))]
    where = f"{path}, line {rows[first][0] + 1}"
    unnamed = len(rows) > first + 2 and worded[first] and not any(worded[first + 1 :])
    if wanted.chosen and all(name.isdecimal() for name in wanted.chosen.values()):
        places = wanted.places(path, names)
        if wanted.required in places:
            return Layout(rows[first][0] + unnamed, separator, cells[first] if unnamed else names, places, unnamed)
    elif wanted.chosen:
        wanted.places(path, cells[first])  # to say which name is missing
    elif headless and not unnamed and (form := headless(separator, [row[:width] for row in cells[first:]])):
        places = {role: place for place, role in enumerate(form) if role and role not in wanted.declined}
        if wanted.required in places:
            if max(places.values()) >= len(names):  # the first row is short, and reading it will say so
                names = [str(i + 1) for i in range(len(form))]
            return Layout(rows[first][0], separator, names, places, False)
    raise wanted.not_found(where, rows[first][1])
