"""Records that may nest, as JSON and XML hold them: finding the list of them, and making columns of their fields."""

import json
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.limits import NESTING, check_nesting, too_deep
from satcache_env.readers.tables.wanted import Wanted

Record = dict[str, Any]
Source = tuple[list[str], Callable[[str], Any]]  # the columns' names, and a way to get one as an Arrow array
SAMPLE = 1000  # of a list's records, to tell whether it is the table
SHORT_LIST = 3  # the values of a list up to this long are fields too, such as position.0


def fields_of(path: Path, record: Record, prefix: str = "", depth: int = 1) -> Record:
    """Every field as text. One that lies within another is named by both, as request.uri."""
    if depth > NESTING:
        raise too_deep(path)
    fields = {}
    for key, value in record.items():
        if isinstance(value, str):
            fields[prefix + key] = value.strip()
        elif isinstance(value, dict):
            fields |= fields_of(path, value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            check_nesting(path, value)
            fields[prefix + key] = json.dumps(value)
            if 2 <= len(value) <= SHORT_LIST and all(isinstance(one, str) for one in value):
                fields |= {f"{prefix}{key}.{place}": one for place, one in enumerate(value)}
        else:
            fields[prefix + key] = "" if value is None else json.dumps(value)
    return fields


def as_columns(path: Path, records: Iterable[Record]) -> Source:
    """A field that holds others is a column too, of all their values. A record that lacks a field has an empty cell."""
    stored: dict[str, tuple[array[int], list[str]]] = {}  # the rows that have a field, and its values
    count = 0
    for record in records:
        for name, cell in fields_of(path, record).items():
            if name not in stored:
                stored[name] = array("I"), []
            rows, cells = stored[name]
            rows.append(count)
            cells.append(cell)
        count += 1

    def own(name: str) -> pa.Array:
        rows, cells = stored[name]
        places = np.full(count, len(cells))
        places[rows] = np.arange(len(cells))
        sound = [cell if cell.isascii() else cell.encode(errors="backslashreplace").decode() for cell in cells]
        return pa.array([*sound, ""], pa.string()).take(places)

    def column(name: str) -> pa.ChunkedArray:
        within = [other for other in stored if other.startswith(f"{name}.") and not other[-1].isdecimal()]
        parts = [own(other) for other in [name, *within] if other in stored]
        return pa.chunked_array([joined(parts or [own(other) for other in stored if other.startswith(f"{name}.")])])

    holders = [name.partition(".")[0] for name in stored if "." in name]
    return list(dict.fromkeys([*stored, *holders])), column


def joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else pc.utf8_trim(pc.binary_join_element_wise(*parts, " "), " ")


def records_in(path: Path, document: Any, wanted: Wanted, member: str) -> list[Record]:
    """A list of records at any depth, or else an object whose values are records, or else the document itself.

    Of several lists, `member` is a pattern for the name of the one to take.
    """

    def fits(record: Record) -> bool:
        return wanted.fits(list(fields_of(path, record)))

    for as_records in (_listed, _keyed):
        found: dict[str, list[Record]] = {}
        for name, records in _search(document, "", as_records, fits):
            found.setdefault(name, []).extend(records)
        if found:
            return found[_choose(path, list(found), member)]
    return [one for one in (document if isinstance(document, list) else [document]) if isinstance(one, dict)]


Fits = Callable[[Record], bool]


def _search(
    value: Any, name: str, as_records: Callable[[Any, Fits], list[Record]], fits: Fits
) -> Iterator[tuple[str, list[Record]]]:
    if records := as_records(value, fits):
        yield name, records
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from _search(inner, f"{name}.{key}".lstrip("."), as_records, fits)
    elif isinstance(value, list):
        for inner in value:
            yield from _search(inner, name, as_records, fits)


def _listed(value: Any, fits: Fits) -> list[Record]:
    if not isinstance(value, list) or not any(isinstance(one, dict) and fits(one) for one in value[:SAMPLE]):
        return []
    return [one if isinstance(one, dict) else {} for one in value]


def _keyed(value: Any, fits: Fits) -> list[Record]:
    """An object is not the table if one of its values holds several records itself."""
    records = {key: one for key, one in value.items() if isinstance(one, dict)} if isinstance(value, dict) else {}
    sample = list(records.values())[:SAMPLE]
    if not any(map(fits, sample)):
        return []
    if any(sum(isinstance(inner, dict) and fits(inner) for inner in one.values()) > 1 for one in sample):
        return []
    if len(records) == 1 and (len(value) > 1 or _keyed(sample[0], fits)):  # one record's position, or a wrapper
        return []
    return [{"code": key} | one for key, one in records.items()]


def _choose(path: Path, names: list[str], member: str) -> str:
    if len(names) == 1:
        return names[0]
    fitting = [name for name in names if member and re.search(member, name.rpartition(".")[2], re.IGNORECASE)]
    if len(fitting) != 1:
        raise SatCacheError(f"{path} holds several lists, {', '.join(names)[:200]}; keep the one that you mean")
    message = f"{path} holds {len(names)} lists, of which {fitting[0]} was read"
    warnings.warn(message, SatCacheWarning, stacklevel=2)
    return fitting[0]
