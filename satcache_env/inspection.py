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
from satcache_env.demand import columns
from satcache_env.demand.settings import TraceSettings, shares_of
from satcache_env.demand.trace import read_trace
from satcache_env.errors import SatCacheWarning
from satcache_env.files.containers import read_blocks
from satcache_env.files.limits import TABLE_BYTES
from satcache_env.orbits import elements
from satcache_env.orbits.elements import orbit_form, read_elements
from satcache_env.orbits.links import warn_if_sparse
from satcache_env.orbits.recover import left_out, pick_shell, shells_in
from satcache_env.orbits.shell import Shell

Facts = dict[str, Any]
MOST_SHELLS = 12  # in the text; JSON has all


class Reading(TraceSettings):
    shell_inclination_deg: float | None = Field(None, ge=0, le=180)
    shell_altitude_km: float | None = Field(None, gt=0)


def inspect(file: str | Path, **settings: Any) -> Facts:
    """The facts that `satcache inspect --json` prints."""
    path, reading = existing_file(Path(file)), validate(Reading, settings)
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        facts = _orbits(path, reading) if _holds_orbits(path) else _trace(path, reading)
    return facts | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught or ()))}


def _holds_orbits(path: Path) -> bool:
    with warnings.catch_warnings(action="ignore"):  # the reader gives them
        head = next(read_blocks(path, TABLE_BYTES, f"{columns.MEMBER}|{elements.MEMBER}"), b"")[:400_000]
    text = head.replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")  # near enough in any encoding
    return bool(re.search(elements.MEMBER, path.name.lower()) or orbit_form(re.sub(r"[^\0-\x7f]", " ", text)))


def _trace(path: Path, reading: Reading) -> Facts:
    trace = read_trace(path, reading.columns, reading.date_order, reading.trace_format)
    trace = trace.part(*shares_of(reading.trace_part)) if reading.trace_part else trace
    counts = np.bincount(trace.items)
    facts = {"kind": "trace", "requests": len(trace), "items": trace.item_count, "users": trace.user_count}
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
    catalogue, shells = read_elements(path), shells_in(path)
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
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [f"{key:<16} {text(value)}" for key, value in facts.items() if key not in ("shells", "warnings")]
    if len(shells := facts.get("shells", ())) > 1:
        lines.append("\nPick another shell with --set shell_inclination_deg=... --set shell_altitude_km=...")
        row = "  {inclination_deg:6.2f}°  {altitude_km:6.0f} km  {in_shell:6,} satellites in {count} plane(s)"
        lines += [row.format(**shell, count=len(shell["planes"])) for shell in shells[:MOST_SHELLS]]
        lines += [f"  and {len(shells) - MOST_SHELLS} smaller ones"] * (len(shells) > MOST_SHELLS)
    return "\n".join(lines + [f"warning: {warning}" for warning in facts["warnings"]])
