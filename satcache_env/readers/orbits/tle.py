"""Two-line element sets. sgp4 reads them by column and checks little, so every line is checked and rebuilt here."""

import re
from collections.abc import Iterator
from pathlib import Path

from sgp4.api import WGS72, Satrec

from satcache_env.errors import SatCacheError

_NUMBER = r"(?P<number>[A-HJ-NP-Z]\d{4}|\d{1,5})"  # five digits, or Alpha-5
_POWER = r"[+-]?\d{5}[+\- ]\d"
_ANGLE = r"\d{1,3}\.\d{4}|\d\d?\.\d{5}|\d\.\d{6}"  # some programs fill the eight columns with decimals
_FIRST = re.compile(
    rf"1 +{_NUMBER}[A-Z]? +(?:\w{{1,8}} +)??(?P<year>\d\d)(?P<day>[ \d]{{0,2}}\d\.\d{{8}}) +(?P<ndot>[+\-0]?\.\d{{8}})"
    rf" +(?P<nddot>{_POWER}) +(?P<drag>{_POWER})(?: +(?P<theory>\d)(?= ))?(?: +\d{{1,5}})?",
    re.ASCII,
)
_SECOND = re.compile(
    rf"2 +{_NUMBER} +(?P<inclination>{_ANGLE}) +(?P<node>{_ANGLE}) +(?P<eccentricity>\d{{7}}) +(?P<perigee>{_ANGLE})"
    rf" +(?P<anomaly>{_ANGLE}) +(?P<motion>\d\d?\.\d{{8}}) *\d{{0,6}}",
    re.ASCII,
)
# Ephemeris types that would give wrong positions with SGP4. Types 0 to 3 are its own.
OTHER_THEORIES = {"4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}
# What makes a line one of elements, sound or not. A name may also begin with "1 " or "2 ".
LOOKS_LIKE_ELEMENTS = re.compile(r"[12] +[A-Z]?\d{1,9}[A-Z]? .*\d\.\d")


def parse_tle(path: Path, text: str) -> Iterator[tuple[str, str, Satrec]]:
    """Each satellite's catalogue number, name and elements."""
    lines = [(number, line) for number, raw in enumerate(text.split("\n"), 1) if (line := raw.strip())]
    lines = [(number, re.sub(r"\s", " ", line)) for number, line in lines]
    checked = any(len(line) == 69 for _, line in lines) or not any(len(line) == 68 for _, line in lines)
    name = ""
    first = None
    for number, line in lines:
        if not LOOKS_LIKE_ELEMENTS.match(line):
            if first is not None:
                raise _error(path, number, "the second line of the elements above should be here")
            name = line.removeprefix("0 ")
        elif line[0] == "1":
            if first is not None:
                raise _error(path, number, "a first line follows a first line")
            first = _fields(path, number, line, _FIRST, checked)
            if first["theory"] in OTHER_THEORIES:
                raise SatCacheError(f"{path}, line {number}: {not_sgp4(first['theory'])}; fetch those of type 0")
        elif first is None:
            raise _error(path, number, "a second line has no first line above it")
        else:
            second = _fields(path, number, line, _SECOND, checked)
            if (catalogue := first["number"].zfill(5)) != second["number"].zfill(5):
                raise _error(path, number, f"it is of satellite {second['number']}, and the line above of {catalogue}")
            yield catalogue.lstrip("0"), name or catalogue, _elements(first, second)
            name = ""
            first = None
    if first is not None:
        raise _error(path, lines[-1][0], "the file ends before the second line of these elements")


def not_sgp4(theory: str) -> str:
    return f"elements of ephemeris type {theory} are for {OTHER_THEORIES[theory]}, and only SGP4 can be propagated here"


def _error(path: Path, line: int, problem: str) -> SatCacheError:
    return SatCacheError(f"{path}, line {line}: {problem}; mend it, or fetch the file again")


def _fields(path: Path, number: int, line: str, pattern: re.Pattern[str], checked: bool) -> re.Match[str]:
    """With its spaces collapsed, a line is taken to end in a checksum unless the file's whole lines have none."""
    if not (fields := pattern.fullmatch(line)):
        raise _error(path, number, "these are not two-line elements: a field is missing or misshapen")
    if len(line) == 69 or (checked and len(line) != 68):
        total = (sum(int(mark) for mark in line[:-1] if mark.isdigit()) + line.count("-", 0, -1)) % 10
        if str(total) != line[-1]:
            raise _error(path, number, f"the checksum is {line[-1]} where the line's digits give {total}")
    return fields


def _elements(one: re.Match[str], two: re.Match[str]) -> Satrec:
    return Satrec.twoline2rv(
        f"1 00000U          {one['year']}{float(one['day']):012.8f} {one['ndot']:>10} {one['nddot']:>8} "
        f"{one['drag']:>8} 0    0",
        f"2 00000 {two['inclination']:>8} {two['node']:>8} {two['eccentricity']} {two['perigee']:>8} "
        f"{two['anomaly']:>8} {two['motion']:>11}    0",
        WGS72,
    )
