"""The known layouts of traces. The setting `trace_format` picks one where the content does not tell."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

Fields = list[dict[str, str]]  # of a file's first lines


class Format(NamedTuple):
    """A layout has `columns`, as the setting of that name would give them, or else the pattern of a `line`."""

    summary: str
    columns: str = ""
    line: str = ""  # its named groups are the roles
    plausible: Callable[[Fields], bool] = bool  # a further test, where the pattern alone could mislead


def _in_time_order(rows: Fields) -> bool:
    return len(rows) > 1 and all(float(a["time"]) <= float(b["time"]) for a, b in pairwise(rows))


def _sized(rows: Fields) -> bool:
    """The third of three columns might be a rating or a time instead."""
    sizes = sorted(int(row["size"]) for row in rows)
    rating, time = sizes[0] < sizes[-1] <= 10, sizes[0] > 3e8
    return _in_time_order(rows) and not rating and not time


def _parted(separator: str, *fields: str) -> str:
    """A spreadsheet or a person may have put quotes and spaces round the fields."""
    return '"?' + f'"?{separator}"?'.join(fields) + '"?'


_SECONDS, _SIZE, _COMMA, _TAB = r"(?P<time>\d+(?:\.\d+)?)", r"(?P<size>\d+)", r" *[,;\t] *", r"[\t,;] *"
_ITEM, _USER, _ANY = r'(?P<item>[^\s,;"]+)', r'(?P<user>[^\s,;"]+)', r"[^\t]*"
_PLACE = r"(?P<latitude>-?\d+(?:\.\d+)?)", r"(?P<longitude>-?\d+(?:\.\d+)?)"
_ISO = r"(?P<time>\d{4}-\d\d-\d\dT[\d:]+Z)"

FORMATS = {
    "ids": Format("One id on each line", "item"),
    "lirs": Format("LIRS's block numbers, in which a line of * is no request", "item"),
    "movielens": Format("MovieLens and older Amazon ratings: user, item, rating, time", "user,item,-,time"),
    "amazon": Format("Amazon's ratings of 2018: item, user, rating, time", "item,user,-,time"),
    "amazon_json": Format("Amazon's reviews as JSON Lines", "item=asin"),
    "cachelib": Format("Meta's key-value traces: a GET row is op_count requests", "item=key,op=op"),
    "meta_cdn": Format("Meta's CDN traces", "item=cacheKey"),
    "wikimedia": Format("Wikimedia's CDN traces", "time=relative_unix"),
    "recbole": Format("RecBole's atomic files", "item=item_id:token"),
    "lrb": Format(
        "LRB and webcachesim: time, id, size and any features, parted by spaces",
        line=rf"{_SECONDS} +(?P<item>\S+) +{_SIZE}(?: +-?\d{{1,8}}(?:\.\d+)?)*",
        plausible=_sized,
    ),
    "starcdn": Format(
        "StarCDN and Akamai: time:id:size", line=rf"{_SECONDS}:(?P<item>[^:\s]+):{_SIZE}(?::[^:\s]*)*", plausible=_sized
    ),
    "twitter": Format(
        "Twitter's cache traces: time, key, key size, value size, client, operation, TTL",
        line=_parted(_COMMA, _SECONDS, r'(?P<item>[^\s"]+)', r"\d+", _SIZE, _USER, "(?P<op>[a-z]+)", r"\d+"),
    ),
    "apache": Format(
        "The common and combined logs of Apache and nginx",
        line=r"(?P<user>\S+) \S+ \S+ \[(?P<time>[^\]]+)\] "
        r'"(?P<op>[A-Z]+) (?P<item>[^ "]+)[^"]*" \d{3} (?P<size>\d*)-?(?: .*)?',
    ),
    "squid": Format(
        "Squid's native log",
        line=rf"{_SECONDS} +-?\d+ +(?P<user>\S+) +\w+/\d+ +{_SIZE} +(?P<op>[A-Z_]+) +(?P<item>\S+)(?: .*)?",
    ),
    "gowalla": Format(
        "Gowalla and Brightkite check-ins: user, time, latitude, longitude, place",
        line=_parted(_TAB, _USER, _ISO, *_PLACE, _ITEM),
    ),
    "foursquare": Format(
        "Foursquare's check-ins: user, venue, category id, category, latitude, longitude, offset, time",
        line=_parted(_TAB, _USER, _ITEM, r"\w+", _ANY, *_PLACE, r"-?\d+", r"(?P<time>\w{3} \w{3} [\d :+-]+)"),
    ),
    "lastfm": Format(
        "Last.fm 1K: user, time, artist id, artist, track id, track; the item is the artist",
        line=r"\t".join([_USER, _ISO, r"[\w-]*", r"(?P<item>[^\t]+)"]) + r"(?:\t.*)?",
    ),
}


def recognised(lines: list[str], is_header: Callable[[str], bool]) -> str | None:
    """The layout whose pattern nearly all of a file's first lines follow, unless a header stands above them."""
    for name, layout in FORMATS.items():
        found = [re.fullmatch(layout.line, line) for line in lines] if layout.line else []
        rows = [match.groupdict() for match in found if match]
        if rows and len(lines) - len(rows) <= max(len(rows) // 10, min(len(rows) // 3, 3)) and layout.plausible(rows):
            above = lines[: next(i for i, match in enumerate(found) if match)]
            return None if any(map(is_header, above)) else name
    return None


def by_names(names: dict[str, str]) -> str | None:
    """The layout that has these roles under these names or numbers."""
    for name, layout in FORMATS.items():
        parts = [part.partition("=") for part in layout.columns.split(",")]
        wanted = {role: column or str(i) for i, (role, _, column) in enumerate(parts, 1) if role != "-"}
        if layout.columns and wanted.items() <= names.items() and (len(wanted) == len(names) or "=" in layout.columns):
            return name
    return None
