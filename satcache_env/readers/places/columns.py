"""The names and the layouts that tables of places have. A new form is a pattern or a line in this file."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from satcache_env.readers.tables.wanted import Roles, bare, plain

POSITION = {
    "latitude": ("latitude", "lat", "latitudedeg", "latdeg"),
    "longitude": ("longitude", "lon", "lng", "long", "longitudedeg", "londeg"),
}
ROLES: dict[str, Roles] = {  # by the setting that names the table
    "cities": {
        **POSITION,
        "population": ("population", "pop", "inhabitants", "users", "weight"),
        "language": ("language", "lang", "region", "country", "countrycode"),
        "country": ("countrycode", "iso2", "isoa2", "country", "countryname"),
        "name": ("name", "city", "town", "cityname", "place"),
        "class": ("featureclass", "fclass", "fcl"),
    },
    "gateways": {
        **POSITION,
        "capacity": ("capacitygbps", "capacity", "rategbps", "rate", "gbps", "capacitymbps", "ratembps"),
    },
    "pops": POSITION,
}
MEMBERS = {  # in an archive of several files, or a document of several lists
    "cities": r"(?<!capa)cit(y|ies)|town|places|\.kml$",
    "gateways": r"gateway|station|\.kml$",
    "pops": r"pops?\b|presence|\.kml$",
}

# Patterns for a name's `words`, best first. A usual name is better than any of them.
_AXES = {"latitude": r"(?:lat(?:itude)?|纬度)", "longitude": r"(?:lon(?:g|gitude)?|lng|经度)"}
_OF_AN_ANGLE = r"(?: ?(?:in|deg(?:rees?)?|rad(?:ians?)?|dd|dms|dec(?:imal)?|wgs|[nsew]|north|south|east|west|\d+))*"
_BIT_RATE = r"(?:[kmgtp] ?i? ?)?b(?:its?|ytes?)?(?: | ?p| ?per ?|(?<=t))s(?:ec(?:ond)?)?"
_FASTNESS = r"(?:capacity|cap|bandwidth|bw|throughput|(?:data|bit|link)? ?rate|speed|backhaul)"
_PEOPLE = r"(?:pop|population|inhabitants|residents|人口)"
_WHICH = r"(?:total|tot|city|urban|metro|est|estimated?|count|size)"
_SCALE = r"(?: ?(?:in|k|m|mn|thousands?|millions?|1?000 ?s?))*"
_YEAR = r"(?:19|20)\d\d"
PATTERNS = {
    "latitude": (_AXES["latitude"] + _OF_AN_ANGLE, rf"(?:\w+ ){{1,2}}{_AXES['latitude']}{_OF_AN_ANGLE}", "y"),
    "longitude": (_AXES["longitude"] + _OF_AN_ANGLE, rf"(?:\w+ ){{1,2}}{_AXES['longitude']}{_OF_AN_ANGLE}", "x"),
    "population": (
        "pop ?max",  # Natural Earth's, for the whole urban area
        rf"(?:{_WHICH} ?)?{_PEOPLE}(?: ?{_WHICH})?{_SCALE}",
        rf"(?:\w+ )?{_PEOPLE}(?: \w+)? ?{_YEAR}{_SCALE}|{_YEAR} (?:\w+ )?{_PEOPLE}{_SCALE}",
    ),
    "capacity": (
        rf"(?:(?:total|max|link|gateway|gw) ?)?{_FASTNESS} ?(?:in )?{_BIT_RATE}|{_BIT_RATE}",
        r"(?:(?:total|max|link|gateway|gw) ?)?(?:capacity|bandwidth|throughput)",
        rf"(?:\w+ )+{_BIT_RATE}",
    ),
}
# Columns that add to another. Each is used only if its cells are of the right kind.
_HEMISPHERE = r"(?:hem(?:i|isphere)?|dir(?:ection)?|ref|sign|n ?s|e ?w)"
COMPANIONS = {
    **{f"{role} minutes": rf"{axis} ?(?:min(?:utes?)?|m)" for role, axis in _AXES.items()},
    **{f"{role} seconds": rf"{axis} ?(?:sec(?:onds?)?|s)" for role, axis in _AXES.items()},
    "latitude hemisphere": rf"(?:\w+ )?{_AXES['latitude']} ?{_HEMISPHERE}|(?:hemisphere ?)?(?:n ?s|north ?south)",
    "longitude hemisphere": rf"(?:\w+ )?{_AXES['longitude']} ?{_HEMISPHERE}|(?:hemisphere ?)?(?:e ?w|w ?e|east ?west)",
    "capacity unit": rf"(?:{_FASTNESS} ?)?units?",
}
LABEL = "label"  # the column that would say "Total"
_LABELS = ("name", "site", "station", "gateway", "city", "location", "description")


class Headless(NamedTuple):
    """A layout with no header: each column's role or "-", and a pattern for its cells."""

    summary: str
    columns: Sequence[tuple[str, str]]


_WHOLE = r"\d+"
_DECIMAL = r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?"
_TEXT = ".*"
_PLACE = ("latitude", _DECIMAL), ("longitude", _DECIMAL)
_HYPATIA = (("-", _WHOLE), ("name", r".*[^\d.,+-].*"), *_PLACE, ("-", _DECIMAL))
LAYOUTS = {
    "hypatia": Headless("id, name, latitude, longitude, elevation", _HYPATIA),
    "hypatia_extended": Headless(
        "id, name, latitude, longitude, elevation, x, y, z", (*_HYPATIA, *[("-", _DECIMAL)] * 3)
    ),
    "geonames": Headless(
        "the position in columns 5 and 6, the country in 9, the population in 15",
        (
            *[("-", _WHOLE), ("name", _TEXT), ("-", _TEXT), ("-", _TEXT)],
            *_PLACE,
            *[("class", "[A-Za-z]?"), ("-", _TEXT), ("country", _TEXT)],
            *[("-", _TEXT)] * 5,
            ("population", r"\d*"),
            *[("-", _TEXT)] * 4,
        ),
    ),
}


def headless_layout(rows: Sequence[Sequence[str]]) -> str | None:
    """The layout that most of these first rows follow."""
    for name, layout in LAYOUTS.items():
        patterns = [pattern for _, pattern in layout.columns]
        following = [len(row) == len(patterns) and all(map(re.fullmatch, patterns, row)) for row in rows]
        if 2 * sum(following) > len(rows):
            return name
    return None


def words(name: str) -> str:
    """A name as small words with single spaces: "Pop_2020(k)" is "pop 2020 k"."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", parted.lower()))


def find_columns(kind: str, names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could play each role in a table of this kind."""
    return _find_columns(kind, tuple(names))


@lru_cache(maxsize=256)  # the records of a document mostly have the same fields
def _find_columns(kind: str, names: tuple[str, ...]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}

    def note(role: str, places: list[int]) -> None:
        taken = {own[0] for own in found.values()}
        if role not in found and (free := [place for place in places if place not in taken]):
            found[role] = free

    for role, usual in ROLES[kind].items():
        note(role, [place for place, name in enumerate(names) if name == f"geometry.{role}"])
        for own in usual:
            note(role, _best(names, _called(names, own)))
        for pattern in PATTERNS.get(role, ()):
            note(role, _best(names, _matching(names, pattern)))
    if not {"latitude", "longitude"} <= found.keys():  # a title may well use one of the words
        return {role: places for role, places in found.items() if role not in POSITION}
    for role, pattern in COMPANIONS.items():
        if role.split()[0] in found:
            note(role, _matching(names, pattern)[:1])
    for role in POSITION:
        behind = max(places[0] for own, places in found.items() if own.startswith(role)) + 1
        note(f"{role} hemisphere", [behind] if behind < len(names) else [])
    note("latitude hemisphere", _called(names, "hemisphere")[:1])
    if "name" not in found:
        note(LABEL, [*(place for own in _LABELS for place in _called(names, own)), 0][:1])
    return found


def _spellings(name: str) -> tuple[str, str]:
    """A field within others, such as properties.lat, is also known by its last part."""
    return name, re.sub(r"^[^(\[]*\w\.(?=[^\W\d])", "", name)


def _called(names: Sequence[str], usual: str) -> list[int]:
    return [
        place for place, name in enumerate(names) if any(usual in (plain(one), bare(one)) for one in _spellings(name))
    ]


def _matching(names: Sequence[str], pattern: str) -> list[int]:
    def matches(name: str) -> bool:
        return any(re.fullmatch(pattern, words(text)) for text in (name, re.sub(r"[(\[].*", "", name)))

    return [place for place, name in enumerate(names) if len(name) < 80 and any(map(matches, _spellings(name)))]


def _best(names: Sequence[str], places: list[int]) -> list[int]:
    """The least nested columns, and of columns for several years the latest."""

    def rank(place: int) -> tuple[int, int]:
        return -names[place].count("."), max(map(int, re.findall(_YEAR, names[place])), default=9999)

    best = max(map(rank, places), default=None)
    return [place for place in places if rank(place) == best]
