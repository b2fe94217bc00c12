"""What an input file holds, as the scenarios would read it."""

import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import Field

from satcache_env.core.settings import Settings, existing_file, validate
from satcache_env.core.text import read_text
from satcache_env.demand.trace import read_trace
from satcache_env.errors import SatCacheWarning
from satcache_env.orbits.elements import orbit_form, read_elements
from satcache_env.orbits.recover import pick_shell, shells_in
from satcache_env.orbits.shell import Shell

Facts = dict[str, Any]
MOST_SHELLS = 12  # in the text; JSON has all


class Reading(Settings):
    shell_inclination_deg: float | None = Field(None, ge=0, le=180)
    shell_altitude_km: float | None = Field(None, gt=0)


def inspect(file: str | Path, **settings: Any) -> Facts:
    """The facts that `satcache inspect --json` prints."""
    path, reading = existing_file(Path(file)), validate(Reading, settings)
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        facts = _orbits(path, reading) if orbit_form(read_text(path)) else _trace(path)
    return facts | {"warnings": list(dict.fromkeys(str(warning.message) for warning in caught or ()))}


def _trace(path: Path) -> Facts:
    trace = read_trace(path)
    return {"kind": "trace", "requests": len(trace), "items": trace.item_count, "users": trace.user_count}


def _orbits(path: Path, reading: Reading) -> Facts:
    catalogue, shells = read_elements(path), shells_in(path)
    facts: Facts = {"kind": "orbits", "form": catalogue.form, "satellites": len(catalogue.names), "planes": []}
    if shells:
        shell = pick_shell(path, reading.shell_inclination_deg, reading.shell_altitude_km)
        start = datetime(2000, 1, 1, 12, tzinfo=UTC) + timedelta(days=shell.start_jd - 2451545)
        facts |= _shell(shell) | {"start": start.isoformat(timespec="seconds")}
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
