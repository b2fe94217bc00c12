"""The one way in for orbit files: TLE, or OMM as JSON, CSV, XML or KVN, told apart by their content."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import Satrec

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.limits import ORBIT_BYTES, parse_json
from satcache_env.readers.orbits.tle import LOOKS_LIKE_ELEMENTS, parse_tle
from satcache_env.readers.text import read_text, remembered

MEMBER = r"\.(tle|3le|omm|kvn)$"  # names that promise orbits
SAME_KM = 20  # how far apart two sets of one satellite's elements may put it at one epoch
DRIFT_KM_PER_DAY = 1000
SAME_TILT_DEG = 1


class Satellite(NamedTuple):
    number: str
    name: str
    elements: Satrec

    def epoch_jd(self) -> float:
        return float(epochs_jd([self.elements])[0])

    def position_km(self, days: float) -> tuple[float, float, float]:
        """So long after its epoch."""
        return self.elements.sgp4_tsince(days * 1440)[1]


@dataclass(frozen=True)
class Catalogue:
    path: Path
    form: str
    names: tuple[str, ...]
    satellites: tuple[Satrec, ...]


def epochs_jd(satellites: Sequence[Satrec]) -> Array:
    return np.array([satellite.jdsatepoch + satellite.jdsatepochF for satellite in satellites])


def orbit_form(text: str) -> str | None:
    """Which kind of orbit file starts with this text, if any."""
    head = text[:100_000].lstrip()
    if re.search(r"(?im)^\s*mean_motion\s*=", head):
        return "OMM KVN"
    if re.search(r"(?i)mean[_ ]?motion", head):
        return f"OMM {'JSON' if head[0] in '[{' else 'XML' if head[0] == '<' else 'CSV'}"
    if head.startswith(("[", "{")) and re.search(r'("|\\n)\s*1 +\w{1,9} [^"]*\d\.\d{8}', head):
        return "TLE in JSON"
    return "TLE" if re.search(r"(?m)^\s*[12]\s+\w{1,9}\s.*\d\.\d{8}", head) else None


@remembered
def read_elements(path: Path) -> Catalogue:
    """A satellite that is listed more than once keeps its newest elements."""
    text = read_text(path, ORBIT_BYTES, MEMBER)
    if not (form := orbit_form(text)):
        start = " ".join(text[:200].split())[:60]
        raise SatCacheError(f"{path} begins {start!r}, and it holds no orbits; give two-line elements or OMM")
    if form == "TLE":
        entries = list(parse_tle(path, text))
    elif form == "TLE in JSON":
        entries = list(parse_tle(path, "\n".join(_lines_in(parse_json(path, text)))))
    else:
        from satcache_env.readers.orbits.omm import parse_omm  # pyarrow loads only when it is needed

        entries = list(parse_omm(path, text, form.removeprefix("OMM ")))
    if not entries:
        raise SatCacheError(f"{path} holds no satellites; fetch the file again")
    newest = [max(own, key=Satellite.epoch_jd) for own in _by_satellite([Satellite(*one) for one in entries])]
    if repeats := len(entries) - len(newest):
        message = f"{path}: {repeats} repeated set(s) of elements; each satellite keeps its newest"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    _, names, satellites = zip(*newest, strict=True)
    return Catalogue(path, form, names, satellites)


def _by_satellite(entries: list[Satellite]) -> list[list[Satellite]]:
    """Generators number each shell from 1, or give all one number. Then names tell them apart, or else positions."""
    groups = _grouped(entries, lambda entry: entry.number)
    for key in (lambda entry: entry.name, lambda entry: entry.position_km(0)):
        groups = [part for group in groups for part in ([group] if _is_one(group) else _grouped(group, key))]
    order = {id(entry): place for place, entry in enumerate(entries)}
    return sorted(groups, key=lambda group: order[id(group[0])])


def _grouped(entries: list[Satellite], key: Callable[[Satellite], Any]) -> list[list[Satellite]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _is_one(entries: list[Satellite]) -> bool:
    """Whether these may all be the elements of one satellite, which may have been renamed, or have manoeuvred."""
    for earlier, later in pairwise(sorted(entries, key=Satellite.epoch_jd)):
        days = later.epoch_jd() - earlier.epoch_jd()
        if days and earlier.name == later.name and not later.name.isdecimal():
            continue
        apart_km = math.dist(earlier.position_km(days), later.position_km(0))
        tilt_deg = math.degrees(abs(earlier.elements.inclo - later.elements.inclo))
        if apart_km > SAME_KM + DRIFT_KM_PER_DAY * days or tilt_deg > SAME_TILT_DEG:
            return False
    return True


def _lines_in(value: Any) -> Iterator[str]:
    """The two-line elements among JSON's strings, each pair behind its satellite's name if it has one."""
    if isinstance(value, str):
        yield from (line for line in value.splitlines() if LOOKS_LIKE_ELEMENTS.match(line.strip()))
    elif isinstance(value, dict):
        own = sorted(line.strip() for cell in value.values() if isinstance(cell, str) for line in _lines_in(cell))
        names = [str(cell) for key, cell in value.items() if re.search(r"(?i)(name|tle0|line0)$", key)]
        texts = [cell for cell in value.values() if isinstance(cell, str)]
        yield from [*names[:1], *own] if len(own) == 2 else _lines_in(texts)
        yield from _lines_in([cell for cell in value.values() if not isinstance(cell, str)])
    elif isinstance(value, list):
        for inner in value:
            yield from _lines_in(inner)
