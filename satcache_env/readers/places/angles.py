"""Latitudes and longitudes in degrees north and east, however a table spells them."""

import re

import numpy as np
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.readers.places.columns import words
from satcache_env.readers.places.units import warn_of_unknown_unit
from satcache_env.readers.tables.table import Table
from satcache_env.readers.tables.values import read_numbers

RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
HEMISPHERES = {"latitude": ("north", "south"), "longitude": ("east", "west")}  # the positive one first
_PART = r"\d+(?:[.,]\d+)?"
_SPELLED = re.compile(
    rf"(?P<before>[a-z]*) *(?P<sign>[+−-]?) *(?P<degrees>{_PART}) *(?:[°º˚:]|deg|d)?"
    rf"(?: *(?<!\d)(?P<minutes>{_PART}) *['′’:m]?(?: *(?<!\d)(?P<seconds>{_PART}) *(?:[\"″”]|''|′′)?)?)?"
    r" *(?P<after>[a-z]*)"
)
_OF_DEGREES = r"in|deg(rees?)?|dec(imal)?|dd|dms|wgs|epsg|\d+|[nsew]|ns|ew|north|south|east|west|positive|negative"
_OTHER_UNITS = r"\b(arc ?(sec|min)\w*|gon|grad\w*|(micro|milli) ?deg\w*|m|met(er|re)s?|km|ft|e [67])\b"


def with_sound_companions(table: Table) -> Table:
    """Without the columns that were taken for hemispheres and are not, or that add nothing to signed angles."""
    for role, (positive, negative) in HEMISPHERES.items():
        companion = f"{role} hemisphere"
        if companion not in table.columns:
            continue
        cells = set(pc.utf8_lower(table.columns[companion].unique()).to_pylist()) - {""}
        is_named = re.search(r"lat|lon|hem|dir|sign|\b(n ?s|e ?w|w ?e)\b|south|west", words(table.names[companion]))
        spellings = set(_hemisphere_signs(role)) if is_named else {positive[0], negative[0]}
        is_signed = pc.any(pc.match_substring_regex(table.columns[role], "^[−-]|[a-zA-Z]$")).as_py()
        if is_signed or not cells & spellings or not (is_named or cells <= spellings):
            table = table.without(companion)
    return table


def read_angles(table: Table, role: str) -> Array:
    """`role` is "latitude" or "longitude"."""
    low, high = RANGES[role]
    header = table.names[role]
    unit = words(header.rpartition(".")[2] or header)
    if re.search(_OTHER_UNITS, unit):
        raise SatCacheError(f"{table.path}: the unit of {header!r} is neither degrees nor radians; convert the column")
    has_letter = False
    if re.search(r"(\b|lat|lon|tude)rad(ians?)?\b", unit):
        angles = np.degrees(read_numbers(table, role, np.radians(low) - 1e-3, np.radians(high) + 1e-3)).clip(low, high)
    else:
        warn_of_unknown_unit(table, role, _OF_DEGREES, "degrees")
        angles, has_letter = _degrees(table, role)
    for part, per_degree in (("minutes", 60), ("seconds", 3600)):
        if f"{role} {part}" in table.columns:
            angles += np.copysign(read_numbers(table, f"{role} {part}", 0, 60, empty="0") / per_degree, angles)
    if f"{role} hemisphere" in table.columns:
        angles *= _signs(table, role)
    elif not has_letter and _counts_backwards(header, role):
        if (angles <= 0).all():
            table.warn(f"the numbers under {header!r} are all negative already, and keep their sign")
        else:
            angles = np.where(angles > 180, 360 - angles, -angles)
    if (outside := (angles < low) | (angles > high)).any():
        raise table.error(int(outside.argmax()), f"the {role} is not a number from {low} to {high}; mend it")
    return angles


def _degrees(table: Table, role: str) -> tuple[Array, bool]:
    """And whether the cells name their hemispheres."""
    column = table.columns[role]
    if not pc.any(pc.match_substring_regex(column, r"[^\d.,eE+−-]|[eE]$|^[eE]")).as_py():
        numbers = read_numbers(table, role, *RANGES[role]).astype(float)
        return np.where(pc.match_substring_regex(column, "^[−-]"), -abs(numbers), numbers), False  # -0 keeps its sign
    positive, negative = HEMISPHERES[role]
    angles = np.empty(len(column))
    lettered = np.zeros(len(column), bool)
    for row, cell in enumerate(column.to_pylist()):
        found = _SPELLED.fullmatch(cell.lower()) if len(cell) < 60 else None
        letter = found["before"] + found["after"] if found else ""
        if not found or letter not in ("", positive, negative, positive[0], negative[0]):
            example = "48.85, 48.85 N or 48°51′ N" if role == "latitude" else "-2.35, 2.35 W or 2°21′ W"
            raise table.error(row, f"cannot read the {role} {cell[:40]!r}; write it as {example}")
        parts = [found[part] for part in ("degrees", "minutes", "seconds") if found[part]]
        numbers = np.array([float(part.replace(",", ".")) for part in parts])
        if (numbers[1:] > 60).any() or not all(map(str.isdecimal, parts[:-1])):
            raise table.error(row, f"the minutes or seconds of the {role} {cell!r} cannot be right; mend them")
        is_signed = found["sign"] in ("-", "−")
        if is_signed and letter.startswith(positive[0]):
            raise table.error(row, f"the {role} {cell!r} is both negative and {positive}; keep the sign or the letter")
        size = (numbers / 60.0 ** np.arange(len(numbers))).sum()
        angles[row] = -size if is_signed or letter.startswith(negative[0]) else size
        lettered[row] = bool(letter)
    return angles, bool(lettered.any())


def _hemisphere_signs(role: str) -> dict[str, int]:
    """The sign of each spelling of a hemisphere."""
    positive, negative = HEMISPHERES[role]
    signs: dict[str, int] = {}
    for name, mark, sign in ((positive, "+", 1), (negative, "-", -1)):
        signs |= dict.fromkeys((name[0], name, f"{name}ern", mark), sign)
    return signs


def _signs(table: Table, role: str) -> Array:
    signs = _hemisphere_signs(role)
    cells = pc.utf8_lower(table.columns[f"{role} hemisphere"]).to_pylist()
    for row, cell in enumerate(cells):
        if cell not in signs:
            letters = " or ".join(name[0].upper() for name in HEMISPHERES[role])
            raise table.error(row, f"the hemisphere of the {role} is {cell[:40]!r}; write {letters}")
    return np.array([signs[cell] for cell in cells])


def _counts_backwards(header: str, role: str) -> bool:
    """Whether a header says that the angles are degrees west, or south."""
    positive, negative = HEMISPHERES[role]
    said = words(re.sub(r"(?i)^.*?(latitude|longitude|lat|long?|lng)(deg(rees?)?)?", "", header)).split()
    names_negative = negative in said or negative[0] in said
    names_positive = positive in said or positive[0] in said
    calls_it_minus = "negative" in said or re.search(rf"(?i)[(\[,; ][−-] ?=? ?{negative[0]}|[−-][)\]]", header)
    return names_negative and not names_positive and not calls_it_minus
