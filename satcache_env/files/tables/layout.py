"""Finding the separator, the header and the columns of delimited text, from its first lines."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.files.limits import LINE_BYTES

ONE_COLUMN = "\x1f"  # a separator that no line has
SEPARATORS = ("::", "\t", ";", "|", ",", " ")
LABEL = "name"  # a role that changes no figure, so of two columns that could play it the first will do
HEAD_LINES = 100  # the header is looked for in this many
NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")

_SUFFIX = re.compile(r"[(\[].*|:(token|float)(_seq)?$")  # of a column's name: a unit in brackets, or RecBole's type

Roles = Mapping[str, Sequence[str]]  # each role's usual plain names, best first; the first role is required
Headless = Callable[[str, list[list[str]]], Sequence[str] | None]  # (separator, first rows) to each column's role


class Layout(NamedTuple):
    start: int  # lines before the data
    separator: str
    names: list[str]  # of every column
    places: dict[str, int]  # of each role
    header: bool


def plain(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def parse_columns(text: str | None, roles: Roles) -> dict[str, str]:
    """The `columns` setting as each role's name, or its number from 1: "item=obj,time=3", or "time,item,-".

    A role that is given as "size=-" has no column.
    """
    chosen: dict[str, str] = {}
    for number, part in enumerate(text.split(",") if text else (), 1):
        role, equals, name = (piece.strip() for piece in part.partition("="))
        if equals or role not in ("", "-", "_"):
            if role.lower() not in roles:
                raise unknown("role in columns", role, roles)
            if role.lower() in chosen or (equals and not name):
                raise SatCacheError(f"columns={text!r} must name one column for each role, as in 'item=obj,time=3'")
            chosen[role.lower()] = name or str(number)
    return chosen


def match(path: Path, names: Sequence[str], roles: Roles, chosen: Mapping[str, str]) -> dict[str, int]:
    """The place of each role that has a column. A unit in brackets may follow a usual name."""
    places, full = {}, [plain(name) for name in names]
    bare = [plain(_SUFFIX.sub("", name)) for name in names]
    for role, name in chosen.items():
        if plain(name) in full:
            places[role] = full.index(plain(name))
        elif name.isdecimal() and 1 <= int(name) <= len(names):
            places[role] = int(name) - 1
        else:
            raise SatCacheError(f"{path} has no column {name!r} for the {role}; it has {', '.join(names)[:200]}")
    for role, usual in roles.items():
        for name in () if role in places else usual:
            found = [i for i in range(len(names)) if name in (full[i], bare[i]) and i not in places.values()]
            if len(found) > 1 and role != LABEL:
                raise SatCacheError(f"{path}: two columns are named {names[found[0]]!r}; rename one")
            if found:
                places[role] = found[0]
                break
    return places


def no_such_column(where: str, roles: Roles, seen: str) -> SatCacheError:
    required, usual = next(iter(roles.items()))
    setting = ", or say which with --set columns=item=NAME_OR_NUMBER or trace_format=NAME" * ("op" in roles)
    return SatCacheError(
        f"{where}: cannot tell which column is the {required} from {seen[:80]!r}; "
        f"give the file a header that names it {usual[0]!r}{setting}"
    )


def split(line: str, separator: str) -> list[str]:
    if separator == "::":
        return [cell.strip() for cell in line.split("::")]
    csv.field_size_limit(max(csv.field_size_limit(), LINE_BYTES))
    cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(' \t"') for cell in cells]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def find_layout(
    path: Path, head: list[str], roles: Roles, headless: Headless | None, chosen: Mapping[str, str]
) -> Layout:
    lines = [(number, line) for number, line in enumerate(head) if not is_blank(line)]
    rows = [(number, line) for number, line in lines if not line.lstrip(' "').startswith("#")]
    if not rows:
        raise SatCacheError(f"{path} has no rows of data")
    try:
        separator = _separator([line for _, line in rows])
        layout = _with_header(path, lines, separator, roles, chosen)
        if layout is None and separator != ONE_COLUMN:  # ids that all hold a comma or a space, under a header
            layout = _with_header(path, lines[:1], ONE_COLUMN, roles, chosen)
        layout = layout or _without_header(path, rows, separator, roles, headless, chosen)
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

    best, last = max(SEPARATORS, key=agreeing), lines[-20:]
    return best if 2 * sum(len(split(line, best)) > 1 for line in last) > len(last) else ONE_COLUMN


def _with_header(
    path: Path, lines: list[tuple[int, str]], separator: str, roles: Roles, chosen: Mapping[str, str]
) -> Layout | None:
    required, named = next(iter(roles)), [plain(name) for name in chosen.values() if not name.isdecimal()]
    wanted = named or [name for role in (roles if chosen else [required]) for name in roles[role]]
    widths = [len(split(line, separator)) for _, line in lines[-20:]]
    width, found = max(set(widths), key=widths.count), None
    for number, line in lines:
        names = split(line.lstrip("# "), separator)
        known = {plain(form) for name in names for form in (name, _SUFFIX.sub("", name))}
        if known.intersection(wanted) and not any(map(NUMBER.fullmatch, names)):
            if len(names) == width:
                found = number, names
                break
            found = found or (number, names)  # a title that uses the word, unless no better line follows
        elif len(names) == width and NUMBER.fullmatch(names[0]):
            break  # the data have begun
    if found is None:
        return None
    places = match(path, found[1], roles, chosen)
    if required not in places:
        raise no_such_column(f"{path}, line {found[0] + 1}", roles, ",".join(found[1]))
    return Layout(found[0] + 1, separator, found[1], places, True)


def _without_header(
    path: Path,
    rows: list[tuple[int, str]],
    separator: str,
    roles: Roles,
    headless: Headless | None,
    chosen: Mapping[str, str],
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
    where, unnamed = (
        f"{path}, line {rows[first][0] + 1}",
        len(rows) > first + 2 and worded[first] and not any(worded[first + 1 :]),
    )
    if chosen and all(name.isdecimal() for name in chosen.values()):
        places = match(path, names, roles, chosen)
        if next(iter(roles)) in places:
            return Layout(rows[first][0] + unnamed, separator, cells[first] if unnamed else names, places, unnamed)
    elif chosen:
        match(path, cells[first], roles, chosen)  # to say which name is missing
    elif headless and not unnamed and (form := headless(separator, [row[:width] for row in cells[first:]])):
        places = {role: place for place, role in enumerate(form) if role}
        if next(iter(roles)) in places:
            return Layout(rows[first][0], separator, names, places, False)
    raise no_such_column(where, roles, rows[first][1])
