"""What an input file holds, as the scenarios would read it."""

import re
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from satcache_env.core.arrays import Array
from satcache_env.core.settings import existing_file, validate
from satcache_env.demand.settings import TraceSettings, shares_of
from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.orbits.links import warn_if_sparse
from satcache_env.orbits.recover import left_out, pick_shell, shells_in
from satcache_env.orbits.shell import Shell
from satcache_env.readers.named_columns import columns_by_table
from satcache_env.readers.orbits import elements
from satcache_env.readers.orbits.elements import orbit_form, read_elements
from satcache_env.readers.places.columns import MEMBERS, ROLES, find_columns
from satcache_env.readers.places.kinds import read_cities
from satcache_env.readers.places.place_table import read_place_table
from satcache_env.readers.start import first_bytes, roughly_decoded
from satcache_env.readers.tables.wanted import WrongKind
from satcache_env.readers.traces import columns
from satcache_env.readers.traces.trace import read_trace

Facts = dict[str, Any]
KINDS = ("gateways", "cities", "pops", "trace", "orbits")
NAMED = {"cities": "(?<!capa)cit(y|ies)|town", "pops": r"(\b|_)pops(\b|_)"}  # file names
FIRST_ITEMS = 5
MOST_SHELLS = 12  # in the text; JSON has all


class Reading(TraceSettings):
    shell_inclination_deg: float | None = Field(None, ge=0, le=180)
    shell_altitude_km: float | None = Field(None, gt=0)


def inspect(file: str | Path, kind: str | None = None, **settings: Any) -> Facts:
    """The facts that `satcache inspect --json` prints. `kind` is one of `KINDS`; by default the content tells."""
    path = existing_file(Path(file))
    reading = validate(Reading, settings)
    if kind is not None and kind.lower() not in KINDS:
        raise unknown("kind of file", kind, KINDS)
    return _facts(path, kind.lower(), reading) if kind else _recognised(path, reading)


def _facts(path: Path, kind: str, reading: Reading) -> Facts:
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        if kind == "orbits":
            facts = _orbits(path, reading)
        elif kind == "trace":
            facts = _trace(path, reading)
        else:
            facts = _places(path, kind, reading)
    return facts | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught or ()))}


def _recognised(path: Path, reading: Reading) -> Facts:
    """A trace may have positions too, so a file is tried as places only if it is no trace."""
    named = set(re.findall(r"(?:^|,) *(\w+)[.=]", (reading.columns or "").lower()))
    for kind, roles in ROLES.items():
        if named & {kind, *roles} - {"latitude", "longitude"}:
            return _facts(path, kind, reading)
    if _holds_orbits(path, reading):
        return _facts(path, "orbits", reading)
    try:
        return _facts(path, "trace", reading)
    except WrongKind as no_trace:
        try:
            return _as_any_places(path, reading)
        except WrongKind:
            raise SatCacheError(f"{no_trace}. If it lists places, --as gateways says what it lacks") from None


def _as_any_places(path: Path, reading: Reading) -> Facts:
    """A population or a capacity tells the kind, and otherwise the file's name. By default they are gateways."""
    positions = _facts(path, "pops", reading)
    names = positions["unused_columns"]
    if positions["layout"] == "geonames" or "population" in find_columns("cities", names):
        return _facts(path, "cities", reading)
    if "capacity" in find_columns("gateways", names):
        return _facts(path, "gateways", reading)
    named = [kind for kind in ("cities", "pops") if re.search(NAMED[kind], path.stem.lower())]
    return _facts(path, named[0] if named else "gateways", reading)


def _holds_orbits(path: Path, reading: Reading) -> bool:
    members = "|".join([columns.MEMBER, elements.MEMBER, *MEMBERS.values()])
    try:
        head = first_bytes(path, members, reading.trace_limit is not None)
    except SatCacheError:
        return False  # the reader of traces will say why, with its own advice
    text = roughly_decoded(head).replace("\r", "\n")
    return bool(re.search(elements.MEMBER, path.name.lower()) or orbit_form(re.sub(r"[^\0-\x7f]", " ", text)))


def _places(path: Path, kind: str, reading: Reading) -> Facts:
    own_columns = columns_by_table(reading.columns, [kind]).get(kind)
    table, layout, places_deg, amounts = read_place_table(path, kind, own_columns)
    facts: Facts = {"kind": kind, "count": len(places_deg)}
    facts["mean_latitude"], facts["mean_longitude"] = places_deg.mean(axis=0).round(6).tolist()
    if kind == "cities":
        people = float(read_cities(path, own_columns).population.sum())
        facts["population"] = round(people) if people.is_integer() or people > 1e4 else people
    if kind == "gateways":
        facts["capacity_gbps"] = None if amounts is None else round(float(np.nansum(amounts)), 6)
        facts["without_capacity"] = len(places_deg) if amounts is None else int(np.isnan(amounts).sum())
    facts |= {"form": table.form, "layout": layout, "encoding": table.encoding}
    return facts | {"columns": table.names, "unused_columns": table.unused}


def _trace(path: Path, reading: Reading) -> Facts:
    trace = read_trace(path, reading.columns, reading.date_order, reading.trace_format, reading.trace_limit)
    trace = trace.part(*shares_of(reading.trace_part)) if reading.trace_part else trace
    counts = np.bincount(trace.items)
    facts = {"kind": "trace", "requests": len(trace), "items": trace.item_count, "users": trace.user_count}
    facts |= {"first_items": trace.item_names[:FIRST_ITEMS].to_pylist()}
    facts |= {"items_asked_once": int((counts == 1).sum()), "zipf_exponent": fitted_zipf(counts)}
    return facts | ({} if trace.sizes is None else {"items_mb": round(trace.sizes.sum() / 1e6, 3)}) | trace.reading


def fitted_zipf(counts: Array) -> float | None:
    """The likeliest exponent for the items with 10 requests or more: below that, chance decides the ranks."""
    top = np.sort(counts[counts >= 10])[::-1]
    if len(top) < 3:
        return None
    logs = np.log(np.arange(1, len(top) + 1))
    mean_log = np.average(logs, weights=top)
    return round(float(minimize_scalar(lambda z: z * mean_log + logsumexp(-z * logs), bounds=(0, 10)).x), 2)


def _orbits(path: Path, reading: Reading) -> Facts:
    catalogue = read_elements(path)
    shells = shells_in(path)
    facts: Facts = {"kind": "orbits", "form": catalogue.form, "satellites": len(catalogue.names), "planes": []}
    if shells:
        shell = pick_shell(path, reading.shell_inclination_deg, reading.shell_altitude_km)
        start = datetime(2000, 1, 1, 12, tzinfo=UTC) + timedelta(days=shell.start_jd - 2451545)
        facts |= _shell(warn_if_sparse(path, shell)) | {"start": start.isoformat(timespec="seconds")}
        facts["left_out"] = left_out(path, shell)
    return facts | {"shells": [_shell(shell) for shell in shells]}


def _shell(shell: Shell) -> Facts:
    return {
        "planes": list(shell.planes),
        "in_shell": len(shell),
        "inclination_deg": round(shell.inclination_deg, 2),
        "altitude_km": round(shell.altitude_km, 1),
        "seam": not shell.adjacent[-1],
    }


def describe(facts: Facts) -> str:
    """The same facts for a person to read."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key}: {text(inner)}" for key, inner in value.items()) or "none"
        if isinstance(value, list):
            return ", ".join(map(text, value)) or "none"
        if value is None or isinstance(value, bool):
            return {None: "none", True: "yes", False: "no"}[value]
        if isinstance(value, str) and not value.isprintable():
            return repr(value)
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [f"{key:<16} {text(value)}" for key, value in facts.items() if key not in ("shells", "warnings")]
    if len(shells := facts.get("shells", ())) > 1:
        lines.append("\nPick another shell with --set shell_inclination_deg=... --set shell_altitude_km=...")
        row = "  {inclination_deg:6.2f}°  {altitude_km:6.0f} km  {in_shell:6,} satellites in {count} plane(s)"
        lines += [row.format(**shell, count=len(shell["planes"])) for shell in shells[:MOST_SHELLS]]
        lines += [f"  and {len(shells) - MOST_SHELLS} smaller ones"] * (len(shells) > MOST_SHELLS)
    return "\n".join(lines + [f"warning: {warning}" for warning in facts["warnings"]])
