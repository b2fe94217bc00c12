"""The one way in for orbit files: TLE, or OMM as JSON, CSV or XML, told apart by their content."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4.api import Satrec

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.limits import ORBIT_BYTES
from satcache_env.files.text import read_text, remembered
from satcache_env.orbits.tle import parse_tle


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
    if re.search(r"(?i)mean[_ ]?motion", head):
        return f"OMM {'JSON' if head[0] in '[{' else 'XML' if head[0] == '<' else 'CSV'}"
    return "TLE" if re.search(r"(?m)^\s*[12]\s+\w{1,9}\s.*\d\.\d{8}", head) else None


@remembered
def read_elements(path: Path) -> Catalogue:
    """A satellite that is listed more than once keeps its newest elements."""
    text = read_text(path, ORBIT_BYTES)
    if not (form := orbit_form(text)):
        raise SatCacheError(f"{path} holds no orbits; give two-line elements, or OMM as JSON, CSV or XML")
    if form == "TLE":
        entries = list(parse_tle(path, text))
    else:
        from satcache_env.orbits.omm import parse_omm  # pyarrow loads only when it is needed

        entries = list(parse_omm(path, text, form.removeprefix("OMM ")))
    if not entries:
        raise SatCacheError(f"{path} holds no satellites; fetch the file again")
    newest: dict[str, tuple[str, Satrec]] = {}
    for number, name, satellite in entries:
        if number not in newest or np.diff(epochs_jd([newest[number][1], satellite])) > 0:
            newest[number] = name, satellite
    if repeats := len(entries) - len(newest):
        message = f"{path}: {repeats} repeated set(s) of elements; each satellite keeps its newest"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    names, satellites = zip(*newest.values(), strict=True)
    return Catalogue(path, form, names, satellites)
