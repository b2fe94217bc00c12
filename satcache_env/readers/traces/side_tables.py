"""Tables about a trace's items and users, matched to it by id: categories, profiles and friends."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.tables.table import Table, read_table
from satcache_env.readers.traces.columns import ROLES
from satcache_env.readers.traces.trace import Trace

MOST_CATEGORIES = 64  # rarer ones are merged into one
_FLAGS = tuple(f"flag{i}" for i in range(19))  # the genres of MovieLens u.item

ITEM_ROLES = {
    "item": ROLES["item"],
    "category": ("category", "categories", "genres", "genre", "categoryid", "topic", "topics", "tags", "type"),
    "creator": ("creator", "creatorid", "author", "authorid", "uploader", "channel", "channelid", "publisher"),
}
USER_ROLES = {
    "user": (*ROLES["user"], "id"),
    "gender": ("gender", "sex"),
    "age": ("age",),
    "occupation": ("occupation", "job", "profession"),
}
FRIEND_ROLES = {
    "user": ("follower", "followerid", *ROLES["user"], "source", "src", "from", "user1", "fromnodeid"),
    "friend": ("friend", "friendid", "followee", "followeeid", "follows", "target", "dst", "to", "user2", "tonodeid"),
}


def _known_form(separator: str, rows: list[list[str]]) -> tuple[str, ...] | None:
    """MovieLens's files, which have no header: u.item, movies.dat, u.user and users.dat."""
    return {
        ("|", 24): ("item", "", "", "", "", *_FLAGS),
        ("::", 3): ("item", "", "category"),
        ("|", 5): ("user", "age", "gender", "occupation", ""),
        ("::", 5): ("user", "gender", "age", "occupation", ""),
    }.get((separator, len(rows[0])))


def _pairs(separator: str, rows: list[list[str]]) -> tuple[str, ...] | None:
    return ("user", "friend") if len(rows[0]) == 2 else None


def read_items(path: Path, trace: Trace) -> tuple[Array, Array]:
    """Each item's categories [item, category], as rows that add up to 1, and its creator [item]."""
    table = read_table(path, ITEM_ROLES, _known_form, member=r"^(movies|items)\.|\.item$")
    if len(table.columns) == 1:
        raise SatCacheError(f"{path} has no column named 'category', 'genres' or 'creator'; rename one")
    rows = _rows(table, "item", trace.item_names)
    if _FLAGS[0] in table.columns:
        flags = zip(*(_cells(table, flag, rows) for flag in _FLAGS), strict=True)
        labels = [{str(i) for i, flag in enumerate(row) if flag == "1"} for row in flags]
    else:
        labels = [
            {part.strip().lower() for part in re.split("[|,;]", cell)} - {""}
            for cell in _cells(table, "category", rows)
        ]
    counts = Counter(sorted(label for own in labels for label in own))  # ties go by name, not by the trace's order
    columns = {label: i for i, (label, _) in enumerate(counts.most_common(MOST_CATEGORIES - 1))}
    if len(counts) > len(columns):
        _warn(f"{path} has {len(counts):,} categories; the {len(counts) - len(columns):,} rarest are merged into one")
    genres = np.zeros((len(labels), len(columns) + 1), np.float32)
    for item, own in enumerate(labels):
        genres[item, [columns.get(label, -1) for label in own] or -1] = 1
    return genres / genres.sum(axis=1, keepdims=True), np.unique(_cells(table, "creator", rows), return_inverse=True)[1]


def read_users(path: Path, trace: Trace) -> Array:
    """[user, 3] in [0, 1]: gender, age and occupation. What is not given is 0.5."""
    table = read_table(path, USER_ROLES, _known_form, member=r"^users\.|\.user$")
    if len(table.columns) == 1:
        raise SatCacheError(f"{path} has no column named 'gender', 'age' or 'occupation'; rename one")
    rows = _rows(table, "user", _user_names(path, trace))
    profile = np.full((len(rows), 3), 0.5)
    for column, role in ((0, "gender"), (2, "occupation")):
        cells = [cell.lower() for cell in _cells(table, role, rows)]
        kinds = sorted(set(cells) - {""})
        codes = {kind: i / max(len(kinds) - 1, 1) for i, kind in enumerate(kinds)}
        profile[:, column] = [codes.get(cell, 0.5) for cell in cells]
    for user, cell in enumerate(_cells(table, "age", rows)):
        if cell and not re.fullmatch(r"\d{1,3}([.,]\d+)?", cell):
            raise table.error(int(rows[user]), f"the age {cell!r} is not a number of years; mend it, or leave it empty")
        profile[user, 1] = min(float(cell.replace(",", ".") or 50) / 100, 1)
    return profile


def read_friends(path: Path, trace: Trace) -> Array:
    """[edge, 2]: a user, and one who influences it."""
    table = read_table(path, FRIEND_ROLES, _pairs, member="friend|edges|trust")
    if "friend" not in table.columns:
        raise SatCacheError(f"{path} has no column named 'friend'; name its two columns user and friend")
    names = _user_names(path, trace)
    edges = np.column_stack([_places(table.columns[role], names) for role in FRIEND_ROLES])
    known = edges.min(axis=1) >= 0
    _check_match(path, "pairs are not of two users of the trace, and are left out", known)
    return edges[known]


def _user_names(path: Path, trace: Trace) -> pa.Array:
    if trace.user_names is None:
        raise SatCacheError(f"{path} is about users, and the trace has none; give the trace a column named 'user'")
    return trace.user_names


def _places(names: pa.Array, among: pa.Array) -> Array:
    return pc.index_in(names, value_set=among).fill_null(-1).to_numpy()


def _rows(table: Table, role: str, names: pa.Array) -> Array:
    """The table's row for each of the trace's names, or -1."""
    ids = table.columns[role].combine_chunks()
    if len(repeats := np.flatnonzero(_places(ids, ids) != np.arange(len(ids)))):
        raise table.error(int(repeats[0]), f"the {role} {ids[repeats[0]].as_py()!r} is listed again; keep one line")
    rows = _places(names, ids)
    _check_match(table.path, f"{role}s of the trace are not in it, and count as unknown", rows >= 0)
    return rows


def _cells(table: Table, role: str, rows: Array) -> list[str]:
    cells = [*table.columns[role].to_pylist(), ""] if role in table.columns else None
    return [cells[row] if cells else "" for row in rows]


def _check_match(path: Path, others: str, matched: Array) -> None:
    if not matched.any():
        raise SatCacheError(f"{path}: none of its ids are the trace's; check that the two files belong together")
    if not matched.all():
        _warn(f"{path}: {np.count_nonzero(~matched):,} of {len(matched):,} {others}")


def _warn(message: str) -> None:
    warnings.warn(message, SatCacheWarning, stacklevel=3)
