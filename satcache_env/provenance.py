"""What stored files say of themselves: versions and hashes. And writing them whole or not at all."""

import hashlib
import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from satcache_env.core.settings import Settings
from satcache_env.errors import SatCacheError

PACKAGES = ("satcache", "numpy", "numba", "scipy", "torch", "pettingzoo", "gymnasium", "skyfield", "sgp4")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_hashes(settings: Settings) -> dict[str, str]:
    return {key: sha256(path) for key, path in settings.input_files().items()}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise SatCacheError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_json(path: Path, kind: str, newest: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """Read a file of ours, checking its format version and that it has `keys`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        found = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SatCacheError(f"{path} is damaged or is not a SatCache {kind} ({error!r}); restore it") from None
    if found > newest:
        raise SatCacheError(f"{path} has format {found}, and this release reads up to {newest}; upgrade SatCache")
    if missing := [key for key in keys if key not in content]:
        raise SatCacheError(f"{path} is damaged: it lacks {', '.join(missing)}; restore it")
    return content
