"""Which column of a table plays which role, by the columns' names and by the user's word."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from satcache_env.errors import SatCacheError, unknown

LABELS = ("name", "status", "ttl")  # roles for which, of two columns that could play one, the first will do
_SUFFIX = re.compile(r"[(\[].*|:(token|float)(_seq)?$")  # of a column's name: a unit in brackets, or RecBole's type

Roles = Mapping[str, Sequence[str]]  # each role's usual plain names, best first; the first role is required
ByNames = Callable[[Sequence[str]], Mapping[str, Sequence[int]]]  # from a header, the columns that could play roles


class WrongKind(SatCacheError):
    """The file may be sound, but it is not the kind of table that was asked for."""


def plain(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def bare(name: str) -> str:
    """As `plain`, and without a unit in brackets."""
    return plain(_SUFFIX.sub("", name))


def parse_columns(text: str | None, roles: Roles) -> dict[str, str]:
    """The `columns` setting as each role's name, or its number from 1: "item=obj,time=3", or "time,item,-".

    A role that is given as "size=-" has no column.
    """
    chosen: dict[str, str] = {}
    for number, part in enumerate(text.split(",") if text else (), 1):
        role, equals, name = (piece.strip() for piece in part.partition("="))
        if equals or role not in ("", "-", "_"):
            if role.lower() not in roles:
                raise unknown("role in columns", role, roles)
            if role.lower() in chosen or (equals and not name):
                raise SatCacheError(f"columns={text!r} must name one column for each role, as in 'item=obj,time=3'")
            chosen[role.lower()] = name or str(number)
    return chosen


@dataclass(frozen=True)
class Wanted:
    """The user's choice comes first, then what `by_names` finds, and then the usual names."""

    roles: Roles
    columns: str | None = None
    by_names: ByNames | None = None

    @property
    def required(self) -> str:
        return next(iter(self.roles))

    @cached_property
    def declined(self) -> set[str]:
        given = parse_columns(self.columns, self.roles)
        return {role for role, name in given.items() if name == "-" and role != self.required}

    @cached_property
    def chosen(self) -> dict[str, str]:
        given = parse_columns(self.columns, self.roles)
        return {role: name for role, name in given.items() if role not in self.declined}

    @cached_property
    def _telling_names(self) -> set[str]:
        """A line that has one of these may be the header."""
        named = {plain(name) for name in self.chosen.values() if not name.isdecimal()}
        roles = self.roles.keys() - self.declined if self.chosen else [self.required]
        return named or {name for role in roles for name in self.roles[role]}

    def fits(self, names: Sequence[str]) -> bool:
        """Whether these may be the names of the columns."""
        if any(self._telling_names.intersection((plain(name), bare(name))) for name in names):
            return True
        if any(_ending_in(name, names) for name in self.chosen.values()):
            return True
        return self.by_names is not None and self.required in self.by_names(names)

    def places(self, path: Path, names: Sequence[str]) -> dict[str, int]:
        """The place of each role that has a column. A unit in brackets may follow a usual name."""
        places = {role: _place_of(path, names, role, name) for role, name in self.chosen.items()}
        suggested = self.by_names(names) if self.by_names else {}
        forms = [(plain(name), bare(name)) for name in names]
        usual = (
            (role, [place for place, own in enumerate(forms) if name in own])
            for role, usual_names in self.roles.items()
            for name in usual_names
        )
        for role, candidates in (*suggested.items(), *usual):
            free = [place for place in candidates if place not in places.values()]
            if not free or role in places or role in self.declined:
                continue
            if len(free) > 1 and role not in LABELS:
                raise _unclear(path, role, names[free[0]], names[free[1]])
            places[role] = free[0]
        return places

    def not_found(self, where: str, seen: str) -> WrongKind:
        usual = self.roles[self.required][0]
        setting = {
            "item": ", or say which with --set columns=item=NAME_OR_NUMBER or trace_format=NAME" * ("op" in self.roles),
            "latitude": ", or say which with --set columns=latitude=NAME_OR_NUMBER,longitude=NAME_OR_NUMBER",
        }.get(self.required, "")
        return WrongKind(
            f"{where}: cannot tell which column is the {self.required} from {seen[:80]!r}; "
            f"give the file a header that names it {usual!r}{setting}"
        )


def _ending_in(name: str, names: Sequence[str]) -> list[int]:
    """The nested fields, such as request.uri, whose last parts are this name."""
    return [
        place for place, own in enumerate(names) if own.lower().endswith(f".{name.lower()}") and not name.isdecimal()
    ]


def _place_of(path: Path, names: Sequence[str], role: str, name: str) -> int:
    if name in names and not name.isdecimal():
        return names.index(name)
    if same := [place for place, own in enumerate(names) if plain(own) == plain(name)]:
        return same[0]
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    near = _ending_in(name, names) or [place for place, own in enumerate(names) if bare(own) == plain(name) != ""]
    if len(near) > 1:
        raise _unclear(path, role, names[near[0]], names[near[1]])
    if not near:
        raise SatCacheError(f"{path} has no column {name!r} for the {role}; it has {', '.join(names)[:200]}")
    return near[0]


def _unclear(path: Path, role: str, one: str, other: str) -> SatCacheError:
    if plain(one) == plain(other):
        return SatCacheError(f"{path}: two columns are named {one!r}; rename one")
    return SatCacheError(
        f"{path}: both {one!r} and {other!r} could be the {role}; rename one, or say which with columns={role}=NAME"
    )
