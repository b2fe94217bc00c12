"""A sweep's finished cells on disk. Each has a folder, whose name is a hash of its identity."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from satcache_env.files.staging import recover, staged, writing_to
from satcache_env.provenance import json_text, read_json, write_files
from satcache_eval.results.files import SWEEP_VERSION
from satcache_train.identity import Identity

CELL = "cell.json"
AGAIN = "again"  # an empty file in a cell that is to be computed again, which keeps its old files until then


def key_of(identity: Identity) -> str:
    """The name of a cell's folder.

    Releases before identities hashed a list of fewer parts. A part that they lacked joins the list only where it says
    something, so their cells are found exactly when they are still right.
    """
    own = dict(identity)
    parts = [own.pop(name) for name in ("scenario", "preset", "settings", "seeds")]
    if (revision := own.pop("revision")) > 1:
        parts.append({"revision": revision})
    plugins = own.get("plugins", {})
    further_code = {name: digest for name, digest in own.pop("code").items() if plugins.get(name) != digest}
    corrected = own.pop("corrected", [])
    own.pop("checkpoint", None)  # `Store.record` compares it
    parts += [key_of(value) if _is_identity(value) else value for value in own.values()]
    parts += corrected
    if further_code:
        parts.append(further_code)
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _is_identity(part: Any) -> bool:
    """A cell that tunes a policy, or tests what another has trained, has that one's identity as a part."""
    return isinstance(part, dict) and {"revision", "seeds"} <= part.keys()


class Store:
    def __init__(self, sweep_folder: Path) -> None:
        self.folder = sweep_folder / "cells"

    def read(self, key: str) -> dict[str, Any] | None:
        path = self.folder / key / CELL
        recover(path.parent)
        if not path.exists():
            return None
        return read_json(path, "sweep cell", SWEEP_VERSION, ("knows", "changes", "metrics", "log"))

    def record(self, identity: Identity) -> dict[str, Any] | None:
        """That of the finished cell, if it may be used again."""
        key = key_of(identity)
        if (self.folder / key / AGAIN).exists() or (record := self.read(key)) is None:
            return None
        return record if record.get("identity", identity) == identity else None

    def write(self, identity: Identity, record: Mapping[str, Any], files: Mapping[str, str | bytes]) -> None:
        text = json_text({"format_version": SWEEP_VERSION, **record, "identity": identity})
        with staged(self.folder / key_of(identity), obsolete=[AGAIN]) as new:
            write_files({new / name: content for name, content in {**files, CELL: text}.items()})

    def discredit(self, keys: Iterable[str]) -> None:
        """Even if the sweep is stopped, a later run computes these again."""
        with writing_to(self.folder):
            for key in keys:
                if (self.folder / key).is_dir():
                    (self.folder / key / AGAIN).touch()
