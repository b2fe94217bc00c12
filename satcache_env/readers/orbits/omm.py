"""Orbit mean-elements messages (OMM) as JSON, CSV, XML or KVN."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sgp4.api import WGS72, Satrec

from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import parse_json
from satcache_env.readers.markup import local_name, parse_xml
from satcache_env.readers.orbits.tle import OTHER_THEORIES, not_sgp4
from satcache_env.readers.tables.table import read_table
from satcache_env.readers.tables.values import plain_date
from satcache_env.readers.tables.wanted import plain

_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_SGP4 = {  # elements of any other kind would give wrong positions
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SGP"),
    "REF_FRAME": ("TEME", "TEMEOFDATE"),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_FIELDS = (
    "MEAN_MOTION",
    "EPOCH",
    "ECCENTRICITY",
    *_ANGLES,
    "BSTAR",
    "NORAD_CAT_ID",
    "OBJECT_NAME",
    *_SGP4,
    "EPHEMERIS_TYPE",
)
_DAY_ZERO = datetime(1949, 12, 31, tzinfo=UTC)  # SGP4's

Record = Mapping[str, Any]  # by plain field name


def parse_omm(path: Path, text: str, form: str) -> Iterator[tuple[str, str, Satrec]]:
    """Each satellite's catalogue number, name and elements."""
    for number, record in enumerate({"JSON": _json, "XML": _xml, "CSV": _csv, "KVN": _kvn}[form](path, text), 1):
        name = str(record.get("objectname") or "").strip()
        catalogue = str(record.get("noradcatid") or "").strip().lstrip("0") or f"entry {number}"
        try:
            yield catalogue, name or catalogue, _elements(record)
        except ValueError as error:
            raise SatCacheError(f"{path}, entry {number} ({name or 'unnamed'}): {error}; mend or remove it") from None


def _json(path: Path, text: str) -> list[Record]:
    content = parse_json(path, text)
    records = content if isinstance(content, list) else [content]
    if not all(isinstance(record, dict) for record in records):
        raise SatCacheError(f"{path} must hold a list of OMM objects, each with fields such as MEAN_MOTION")
    return [{plain(key): value for key, value in record.items()} for record in records]


def _xml(path: Path, text: str) -> list[Record]:
    root = parse_xml(path, text)

    def tag(element: ElementTree.Element) -> str:
        return plain(local_name(element.tag))

    return [{tag(field): field.text for field in part.iter()} for part in root.iter() if tag(part) == "segment"]


def _kvn(path: Path, text: str) -> list[Record]:
    """Lines of KEY = value, maybe with a unit in brackets. A new message starts where a key comes again."""
    records: list[dict[str, str]] = [{}]
    for key, value in re.findall(r"(?m)^[ \t]*(?!COMMENT)(\w+)[ \t]*=(.*)", text):
        if plain(key) in records[-1]:
            records.append({})
        records[-1][plain(key)] = re.sub(r"(?<=\d)\s*\[[^\]]*\]$", "", value.strip())
    return list(records)


def _csv(path: Path, text: str) -> list[Record]:
    table = read_table(path, {plain(field): (plain(field),) for field in _FIELDS}, member=r"\.omm$")
    columns = {key: column.to_pylist() for key, column in table.columns.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _elements(record: Record) -> Satrec:
    def number(field: str, low: float, high: float) -> float:
        cell = record.get(plain(field))
        try:
            value = float(str(cell).replace(",", "."))
        except ValueError:
            raise ValueError(f"{field} is {'missing' if cell in (None, '') else f'{cell!r}, not a number'}") from None
        if not low <= value <= high:
            raise ValueError(f"{field} is {cell}, outside {low:g} to {high:g}")
        return value

    for field, allowed in _SGP4.items():
        if (stated := str(record.get(plain(field)) or "").replace(" ", "").upper()) and stated not in allowed:
            raise ValueError(f"{field} is {stated}, and only {allowed[0]} can be propagated here")
    if (theory := str(record.get("ephemeristype")).strip()) in OTHER_THEORIES:
        raise ValueError(not_sgp4(theory))
    motion = number("MEAN_MOTION", 0.001, 20) * 2 * math.pi / 1440
    perigee, inclination, anomaly, node = (math.radians(number(field, -360, 360)) for field in _ANGLES)
    drag = number("BSTAR", -100, 100) if "bstar" in record else 0.0
    shape = (number("ECCENTRICITY", 0, 0.999), perigee, inclination, anomaly, motion, node)
    satellite = Satrec()
    satellite.sgp4init(WGS72, "i", 0, _epoch_days(str(record.get("epoch") or "").strip()), drag, 0.0, 0.0, *shape)
    return satellite


def _epoch_days(text: str) -> float:
    moment = plain_date(text)
    if by_day := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", text):  # the day of the year
        moment = plain_date(f"{by_day[1]}-01-01{by_day[3]}")
        moment = moment and moment + timedelta(days=int(by_day[2]) - 1)
        moment = moment if moment and moment.year == int(by_day[1]) else None
    if moment is None or not re.search(r"\d:\d\d:\d\d", text):  # a satellite flies 450 km in a minute
        raise ValueError(f"EPOCH is {text!r}, and must be an unambiguous time to the second, as 2026-03-31T14:05:00.25")
    return (moment - _DAY_ZERO).total_seconds() / 86_400
