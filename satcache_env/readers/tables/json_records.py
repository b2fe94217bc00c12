"""The records of JSON Lines, of a JSON document, and of GeoJSON."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import LINE_BYTES, check_nesting, too_deep
from satcache_env.readers.tables.nested import Record, fields_of, records_in
from satcache_env.readers.tables.wanted import Wanted

_AS_TEXT = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)  # so that no long id is rounded
_SPACE = re.compile(r"\s*")
_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4269|4258|4490)\b")  # WGS 84, and systems within metres of it


class CutShort(Exception):
    """The start of a file has run out."""


def is_json(head: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)*(\[\s*\[|\{\s*")', head))


def json_records(path: Path, text: str, whole: bool, wanted: Wanted, member: str) -> Iterator[Record]:
    """One object after another, an array of objects, or a document that holds such a list.

    If the text is not the `whole` file, `CutShort` is raised where it runs out.
    """
    values = _values(path, text, whole)
    first, is_last = next(values, ({}, True))
    if first.get("type") == "FeatureCollection":
        for collection, _ in chain([(first, is_last)], values):
            yield from _features(path, collection)
    elif first.get("type") == "Feature":
        yield from (_feature(value) for value, _ in chain([(first, is_last)], values))
    elif not is_last and (text.lstrip()[0] == "{" or wanted.fits(list(fields_of(path, first)))):
        yield from (value for value, _ in chain([(first, is_last)], values))
    else:
        others = [value for value, _ in values]
        document = [first, *others] if text.lstrip()[0] == "[" else first
        check_nesting(path, document)
        yield from records_in(path, document, wanted, member)


def _values(path: Path, text: str, whole: bool) -> Iterator[tuple[Record, bool]]:
    """Each object, and whether it is the last. They are parsed one by one, so that a reader can stop early."""

    def behind_spaces(place: int) -> int:
        return _SPACE.match(text, place).end()  # type: ignore[union-attr]

    def broken(place: int, problem: str) -> Exception:
        if not whole and len(text) - place < LINE_BYTES:
            return CutShort()
        line = text.count("\n", 0, place) + 1
        return SatCacheError(f"{path}, line {line}: {problem}")

    start = behind_spaces(0)
    in_array = text.startswith("[", start)
    start = behind_spaces(start + in_array)
    while True:
        try:
            value, end = _AS_TEXT.raw_decode(text, start)
        except RecursionError:
            raise too_deep(path) from None
        except json.JSONDecodeError as error:
            last_read = start + len(text[start : error.pos].rstrip())
            raise broken(last_read, f"not JSON ({error.msg}); mend it") from None
        if not isinstance(value, dict):
            check_nesting(path, [value])
            raise broken(start, 'each row must be an object with named fields, such as {"item": 7}')
        start = behind_spaces(end)
        if in_array and text.startswith(",", start):
            start = behind_spaces(start + 1)
        elif in_array and text.startswith("]", start) and behind_spaces(start + 1) == len(text):
            start = len(text)
            in_array = False
        elif in_array:
            raise broken(end, "not JSON (expecting a comma or the end of the array); mend it")
        is_last = whole and not in_array and start == len(text)
        yield value, is_last
        if is_last:
            return


def _features(path: Path, collection: Record) -> Iterator[Record]:
    check_nesting(path, collection)
    if collection.get("crs") and not _DEGREES.search(system := json.dumps(collection["crs"])):
        raise SatCacheError(f"{path} has its positions in {system[:100]}; export it in WGS 84 (EPSG:4326)")
    features = collection.get("features")
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise SatCacheError(f'{path} is not sound GeoJSON, as "features" is not a list of objects; mend it')
    return map(_feature, features)


def _feature(feature: Record) -> Record:
    """Its properties, and its position if it is one point. GeoJSON gives the longitude first."""
    record = {key: feature[key] for key in ("id", "properties") if feature.get(key)}
    geometry = feature.get("geometry")
    point: Any = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if isinstance(point, list) and len(point) == 1:  # a MultiPoint of one
        point = point[0]
    if isinstance(point, list) and len(point) >= 2 and all(isinstance(one, str) for one in point):
        record["geometry"] = {"longitude": point[0], "latitude": point[1]}
    return record
