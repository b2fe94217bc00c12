"""The setting `shells`: several Walker delta shells, each written inclination:satellites/planes/phasing@altitude."""

import json
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from satcache_env.core.settings import Settings, validate

ALL = "all"
MOST_SATELLITES = 50_000  # over all shells
FORM = "must be all, or shells such as 53:1584/72/1@550 (inclination:satellites/planes/phasing@altitude), with commas"
_NOTATION = re.compile(
    r"(?P<inclination_deg>[^:]+):(?P<satellites>[^/]+)/(?P<planes>[^/@]+)(?:/(?P<phasing>[^@]+))?@(?P<altitude_km>.+)"
)


class Walker(Settings):
    satellites: int = Field(ge=1, le=20_000)
    planes: int = Field(ge=1)
    phasing: int = Field(1, ge=0)
    altitude_km: float = Field(ge=200, le=40_000)
    inclination_deg: float = Field(ge=1, le=179)

    @model_validator(mode="after")
    def _equal_planes(self) -> Self:
        if self.satellites % self.planes:
            raise ValueError(f"a shell's {self.satellites} satellites must be a multiple of its {self.planes} planes")
        return self

    def __str__(self) -> str:
        return f"{self.inclination_deg:.12g}:{self.satellites}/{self.planes}/{self.phasing}@{self.altitude_km:.12g}"


def walkers_in(shells: Any) -> list[Walker]:
    """From text in that notation, or from a list, also as JSON, of such texts or of mappings with `Walker`'s keys."""
    if isinstance(shells, str):
        shells = _from_json(shells) if shells.lstrip().startswith("[") else shells.split(",")
    if not isinstance(shells, list | tuple) or not shells:
        raise ValueError(FORM)
    walkers = [validate(Walker, _keys_of(shell), "a shell's") for shell in shells]
    if len(set(walkers)) < len(walkers):
        raise ValueError("two shells are the same, so their satellites would collide; list each once")
    if sum(walker.satellites for walker in walkers) > MOST_SATELLITES:
        raise ValueError(f"the shells may have at most {MOST_SATELLITES:,} satellites in all")
    return walkers


def as_text(shells: Any) -> str | None:
    """The one form in which the setting is kept."""
    word = shells.strip().lower() if isinstance(shells, str) else None
    if shells is None or word in ("none", "null"):
        return None
    if word == ALL:
        return ALL
    return ",".join(map(str, walkers_in(shells)))


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(FORM) from None


def _keys_of(shell: Any) -> Mapping[str, Any]:
    if isinstance(shell, Mapping):
        return shell
    if isinstance(shell, str) and (parts := _NOTATION.fullmatch("".join(shell.split()))):
        return {key: value for key, value in parts.groupdict().items() if value}
    raise ValueError(FORM)
