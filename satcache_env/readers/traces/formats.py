"""The known layouts of traces. The setting `trace_format` picks one where the content does not tell."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

Fields = list[dict[str, str]]  # of a file's first lines


class Format(NamedTuple):
    """A layout has `columns` as that setting would give them, the pattern of a `line`, or named `fields`."""

    summary: str
    columns: str = ""
    line: str = ""  # its named groups are the roles
    plausible: Callable[[Fields], bool] = bool  # a further test, where the pattern alone could mislead
    heading: str = ""  # the pattern of a line whose one group holds for the lines below it
    time_unit: str | None = None  # where the size of the numbers does not tell
    marks: str = ""  # a header that has one of these names is of this layout
    fields: Mapping[str, str] = {}  # each role's names in it, best first; other roles have their usual names
    places: str = ""  # of a `line`'s roles, in order: their column numbers, or else what its makers call them
    users_own: Mapping[str, str] = {}  # by the role of a field: the pattern that it has in a user's own request


def _in_time_order(rows: Fields) -> bool:
    return len(rows) > 1 and all(float(a["time"]) <= float(b["time"]) for a, b in pairwise(rows))


def _sized(rows: Fields) -> bool:
    """The third of three columns might be a rating or a time instead."""
    sizes = sorted(int(row["size"]) for row in rows)
    rating = sizes[0] < sizes[-1] <= 10
    time = sizes[0] > 3e8
    return _in_time_order(rows) and not rating and not time


def _numbered(rows: Fields) -> bool:
    numbers = [int(row["number"]) for row in rows]
    return len(rows) > 2 and all(b == a + 1 for a, b in pairwise(numbers))


def _parted(separator: str, *fields: str) -> str:
    """A spreadsheet or a person may have put quotes and spaces round the fields, and empty cells behind them."""
    return '"?' + f'"?{separator}"?'.join(fields) + '"?[,;]*'


_SECONDS = r"(?P<time>\d+(?:\.\d+)?)"
_SIZE = r"(?P<size>\d+)"
_COMMA = r" *[,;\t] *"
_TAB = r"[\t,;] *"
_ITEM = r'(?P<item>[^\s,;"]+)'
_USER = r'(?P<user>[^\s,;"]+)'
_ANY = r"[^\t]*"
_PLACE = r"(?P<latitude>-?\d+(?:\.\d+)?)", r"(?P<longitude>-?\d+(?:\.\d+)?)"
_ISO = r"(?P<time>\d{4}-\d\d-\d\dT[\d:]+Z)"
_CLF = (
    r"(?P<user>\S+) \S+ \S+ \[(?P<time>[^\]]+)\] "
    r'"(?:(?P<op>[A-Z]+) (?P<item>(?:\\"|[^ "])+))?(?:\\"|[^"])*" '  # a malformed request has neither
    r"(?P<status>\d{3}) (?P<size>\d*)-?(?: .*)?"
)
_CLF_PLACES = "%h %t %m %U%q %>s %b"

FORMATS = {
    "ids": Format("One id on each line", "item"),
    "lirs": Format("LIRS's block numbers, in which a line of * is no request", "item"),
    "movielens": Format("MovieLens and older Amazon ratings: user, item, rating, time", "user,item,-,time"),
    "amazon": Format("Amazon's ratings of 2018: item, user, rating, time", "item,user,-,time"),
    "amazon_json": Format("Amazon's reviews as JSON Lines", "item=asin"),
    "cachelib": Format("Meta's key-value traces: a GET row is op_count requests", "item=key,op=op"),
    "meta_cdn": Format(
        "Meta's CDN traces; a size of -1 gives way to responseSize",
        "item=cacheKey",
        marks="cacheKey",
        fields={"size": "objectSize", "response size": "responseSize"},
    ),
    "wikimedia": Format("Wikimedia's CDN traces of 2019", "time=relative_unix"),
    "wikimedia_2016": Format(
        "Wikimedia's CDN traces of 2016, which have no times",
        marks="hashed_host_and_path hashed_host_path",
        fields={"item": "hashed_host_and_path hashed_host_path", "query": "uri_query"},
    ),
    "lbn": Format("libCacheSim's CSV of blocks, in which every row counts", marks="lbn", fields={"item": "lbn"}),
    "w3c": Format(
        "CloudFront, IIS and other W3C logs",
        marks="cs-uri-stem cs-uri",
        fields={
            "item": "cs-uri cs-uri-stem",
            "query": "cs-uri-query",
            "host": "cs(Host) cs-host",
            "user": "c-ip",
            "size": "sc-bytes",
            "op": "cs-method",
            "status": "sc-status",
        },
    ),
    "cloudflare": Format(
        "Cloudflare's Logpush",
        marks="ClientRequestURI ClientRequestPath",
        fields={
            "item": "ClientRequestURI ClientRequestPath",
            "host": "ClientRequestHost",
            "time": "EdgeStartTimestamp EdgeEndTimestamp",
            "user": "ClientIP",
            "size": "EdgeResponseBodyBytes EdgeResponseBytes",
            "op": "ClientRequestMethod",
            "status": "EdgeResponseStatus",
            "source": "ClientRequestSource",
            "subrequest": "WorkerSubrequest",
            "range": "RequestHeaders.range",
        },
        users_own={"source": "eyeball|", "subrequest": "false|0|"},
    ),
    "caddy": Format(
        "Caddy's JSON log",
        marks="request.uri",
        fields={
            "item": "request.uri",
            "host": "request.host",
            "user": "request.client_ip request.remote_ip",
            "op": "request.method",
            "range": "request.headers.Range",
        },
    ),
    "nginx": Format(
        "A log whose fields are named after nginx's variables",
        marks="request_uri time_iso8601 time_local body_bytes_sent remote_addr",
        fields={
            "item": "request_uri url request uri document_uri",  # the last two are the path after rewrites
            "host": "host http_host server_name",
            "time": "msec time_iso8601 time_local",
            "user": "user_id user remote_addr",
            "size": "size body_bytes_sent bytes_sent",
        },
    ),
    "recbole": Format("RecBole's atomic files", "item=item_id:token"),
    "arc": Format(
        "The ARC paper's traces: a first block, a number of blocks that are each a request, and two unused numbers",
        line=r"(?P<item>\d{1,18}) +(?P<run>\d+) +0 +(?P<number>\d+)",
        plausible=_numbered,
        places="1 2 4",
    ),
    "lrb": Format(
        "LRB and webcachesim: time, id, size and any features, parted by spaces",
        line=rf"{_SECONDS} +(?P<item>\S+) +{_SIZE}(?: +-?\d{{1,8}}(?:\.\d+)?)*",
        plausible=_sized,
    ),
    "tragen": Format("Tragen: time, id and size, parted by commas", "time,item,size"),
    "ibm": Format(
        "IBM's object store: time, operation, id, and perhaps a size and a range of bytes",
        line=(
            r"(?P<time>\d+)\s+REST\.(?P<op>[A-Z]+)\.\w+\s+(?P<item>\S+)"
            r"(?:\s+(?P<size>\d+)(?:\s+(?P<range>\d+)\s+(?P<range_end>\d+))?)?"
        ),
        time_unit="ms",
    ),
    "starcdn": Format(
        "StarCDN and Akamai: time:id:size", line=rf"{_SECONDS}:(?P<item>[^:\s]+):{_SIZE}(?::[^:\s]*)*", plausible=_sized
    ),
    "twitter": Format(
        "Twitter's cache traces: time, key, key size, value size, client, operation, TTL",
        line=_parted(
            _COMMA, _SECONDS, r'(?P<item>[^\s"]+)', r"\d+", _SIZE, _USER, "(?P<op>[A-Za-z]+)", r"(?P<ttl>\d+)"
        ),
        places="1 2 4 5 6 7",
    ),
    "apache": Format("The common and combined logs of Apache and nginx", line=_CLF, places=_CLF_PLACES),
    "apache_vhost": Format(
        "Apache's vhost_combined, which has the host first",
        line=r"(?P<host>\S+?)(?::\d+)? " + _CLF,
        places=f"%v {_CLF_PLACES}",
    ),
    "squid": Format(
        "Squid's native log",
        line=rf"{_SECONDS} +-?\d+ +(?P<user>\S+) +\w+/(?P<status>\d+) +{_SIZE} +(?P<op>\S+) +(?P<item>\S+)(?: .*)?",
        places="1 3 4 5 6 7",
    ),
    "msr": Format(
        "MSR Cambridge: time, host, disk, Read or Write, offset, size, latency; the item is the offset",
        line=_parted(
            _COMMA,
            r"(?P<time>\d+)",
            rf'(?P<host>[\w.-]+"?{_COMMA}"?\d+)',
            "(?P<op>(?i:read|write))",
            r"(?P<item>\d+)",
            _SIZE,
            r"\d+",
        ),
        time_unit="100 ns",
        places="1 2+3 4 5 6",
    ),
    "netflix": Format(
        "The Netflix Prize: a line such as 19: names the film, above rows of user, rating and date",
        line=_parted(_COMMA, r"(?P<user>\d+)", "[1-5]", r"(?P<time>\d{4}-\d\d-\d\d)"),
        heading=r'"?(?P<item>\d+):[",;\t]*',
        places="1 3 heading",
    ),
    "gowalla": Format(
        "Gowalla and Brightkite check-ins: user, time, latitude, longitude, place",
        line=_parted(_TAB, _USER, _ISO, *_PLACE, _ITEM),
    ),
    "foursquare": Format(
        "Foursquare's check-ins: user, venue, category id, category, latitude, longitude, offset, time",
        line=_parted(_TAB, _USER, _ITEM, r"\w+", _ANY, *_PLACE, r"-?\d+", r"(?P<time>\w{3} \w{3} [\d :+-]+)"),
        places="1 2 5 6 8",
    ),
    "lastfm": Format(
        "Last.fm 1K: user, time, artist id, artist, track id, track; the item is the artist",
        line=r"\t".join([_USER, _ISO, r"[\w-]*", r"(?P<item>[^\t]+)"]) + r"(?:\t.*)?",
        places="1 2 4",
    ),
}


def recognised(lines: list[str], is_header: Callable[[str], bool]) -> str | None:
    """The layout whose pattern nearly all of a file's first lines follow, unless a header stands above them."""
    for name, layout in FORMATS.items():
        own = [line for line in lines if not layout.heading or not re.fullmatch(layout.heading, line)]
        if not layout.line or (layout.heading and len(own) == len(lines)):
            continue
        found = [re.fullmatch(layout.line, line) for line in own]
        rows = [match.groupdict() for match in found if match]
        if rows and len(own) - len(rows) <= max(len(rows) // 10, min(len(rows) // 3, 3)) and layout.plausible(rows):
            above = own[: next(i for i, match in enumerate(found) if match)]
            return None if any(map(is_header, above)) else name
    return None


def by_marks(names: Sequence[str]) -> str | None:
    """The layout that a header with these names is of."""
    own = set(_spelled(names))
    return next((name for name, layout in FORMATS.items() if own.intersection(_spelled(layout.marks.split()))), None)


def _spelled(names: Sequence[str]) -> list[str]:
    """Parquet and SQL spell cs-uri-stem and cs(Host) as cs_uri_stem and cs_host."""
    return [re.sub(r"[-(]", "_", name.lower()).rstrip(")") for name in names]


def named_fields(layout: str | None, names: Sequence[str]) -> dict[str, list[int]]:
    """The place of each of a layout's fields in a header. With no layout given, the header's marks tell it."""
    layout = layout or by_marks(names)
    own = _spelled(names)
    places = {}
    for role, choices in FORMATS[layout].fields.items() if layout else ():
        if present := [name for name in _spelled(choices.split()) if name in own]:
            places[role] = [own.index(present[0])]
    return places


def by_names(names: dict[str, str]) -> str | None:
    """The layout that has these roles under these names or numbers."""
    for name, layout in FORMATS.items():
        parts = [part.partition("=") for part in layout.columns.split(",")]
        wanted = {role: column or str(i) for i, (role, _, column) in enumerate(parts, 1) if role != "-"}
        if layout.columns and wanted.items() <= names.items() and (len(wanted) == len(names) or "=" in layout.columns):
            return name
    return None
