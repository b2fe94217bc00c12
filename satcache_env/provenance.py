"""What stored files say of themselves: versions and hashes. And writing them whole or not at all."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from satcache_env.core.ranges import VARY, covers, ranges_of, with_ranges
from satcache_env.core.settings import Settings
from satcache_env.errors import SatCacheError
from satcache_env.files.staging import recover, staged, writing_to
from satcache_env.files.version import version_of

PACKAGES = ("satcache", "numpy", "numba", "scipy", "torch", "pettingzoo", "gymnasium", "skyfield", "sgp4")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}


def sha256(path: Path) -> str:
    return _sha256(path.resolve(), version_of(path))


@lru_cache(maxsize=64)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_hashes(settings: Settings) -> dict[str, str]:
    return {key: sha256(path) for key, path in settings.input_files().items()}


def require_unchanged(settings: Settings, inputs: Mapping[str, str]) -> None:
    """Call it before storing a result under these hashes of its input files."""
    for key, path in settings.input_files().items():
        if not path.is_file() or sha256(path) != inputs[key]:
            raise SatCacheError(f"{path} has changed while the run was using it; restore it, or start again")


def differing_settings(settings: Settings, then: Mapping[str, Any], inputs: Mapping[str, str]) -> dict[str, Any]:
    """Those of a record's settings that are otherwise now. Input files compare by content, with the record's `inputs`.

    The reward and added metrics are left out, since they change no score. A setting that was drawn is given as its
    range, and does not differ if it now has a value from that range.
    """
    now = with_ranges(settings.model_dump(mode="json"))
    drawn_then = then.get(VARY) or {}
    files = input_hashes(settings)
    file_keys = settings.file_keys()
    differing = {}
    for key, value in with_ranges(then).items():
        if key in file_keys:
            differs = inputs.get(key) != files.get(key)
        elif key in drawn_then and key not in ranges_of(settings):
            differs = not covers(value, now.get(key))
        else:
            differs = value != now.get(key)
        if differs and key not in ("reward", "metrics"):
            differing[key] = value
    return differing


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Paths to write to, which take the places of `paths` only once all are complete."""
    with writing_to(paths[0]), ExitStack() as stack:
        folders = dict.fromkeys(path.parent for path in paths)
        new = {folder: stack.enter_context(staged(folder)) for folder in folders}
        yield [new[path.parent] / path.name for path in paths]


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Files of one folder that belong together."""
    with replacing(*contents) as partials:
        for partial, content in zip(partials, contents.values(), strict=True):
            partial.write_bytes(content if isinstance(content, bytes) else content.encode(errors="backslashreplace"))


def json_text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2) + "\n"


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_files({path: json_text(content)})


def read_json(path: Path, kind: str, newest: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """Read a file of ours, checking its format version and that it has `keys`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        found = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise SatCacheError(f"{path} is damaged or is not a SatCache {kind} ({error!r}); restore it") from None
    if found > newest:
        raise SatCacheError(f"{path} has format {found}, and this release reads up to {newest}; upgrade SatCache")
    if missing := [key for key in keys if key not in content]:
        raise SatCacheError(f"{path} is damaged: it lacks {', '.join(missing)}; restore it")
    return content


def read_typed_json(path: Path, kind: str, newest: int, keys: Mapping[str, type]) -> dict[str, Any]:
    """`read_json`, which also checks the type of each key's value."""
    content = read_json(path, kind, newest, tuple(keys))
    if wrong := [key for key, expected in keys.items() if not isinstance(content[key], expected)]:
        raise SatCacheError(f"{path} is damaged: its {wrong[0]} is of the wrong kind; restore it")
    return content


def refuse_existing(path: Path, overwrite: bool) -> None:
    recover(path.parent)
    if path.is_dir() or (path.exists() and not overwrite):
        raise SatCacheError(
            f"{path} already exists; choose another --out{'' if path.is_dir() else ', or add --overwrite'}"
        )
