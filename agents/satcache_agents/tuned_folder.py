"""The folder that `satcache tune` writes: a policy's name and its tuned constants.

A folder may come from a stranger, and opening one must not run their code. So the file or module that it names is
imported only if this user has named it too: to `satcache tune` on this machine, or as a plug-in.
"""

import hashlib
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from satcache_env import SatCacheError
from satcache_env.core.settings import typed_path
from satcache_env.files.scratch import private_folder
from satcache_env.files.staging import recover
from satcache_env.loading import entry_of, held_code
from satcache_env.plugins import LOADED
from satcache_env.provenance import read_typed_json
from satcache_env.sources import module_name

FORMAT_VERSION = 2
TUNING = "tuning.json"
_KEYS: dict[str, type] = {"scenario": str, **dict.fromkeys(("policy", "arguments", "settings", "inputs"), dict)}


def holds_tuning(folder: Path) -> bool:
    recover(folder)
    return (folder / TUNING).is_file()


def read_tuning(folder: Path) -> dict[str, Any]:
    about = read_typed_json(folder / TUNING, "tuning record", FORMAT_VERSION, _KEYS)
    if not all(isinstance(text, str) for text in about["policy"].values()):
        raise SatCacheError(f"{folder / TUNING} is damaged: its policy is of the wrong kind; restore it")
    return about


def check_arguments(folder: Path, arguments: Mapping[str, Any], factory: Any) -> None:
    """The policy may have changed since it was tuned, and the record may have been edited."""
    for name, value in arguments.items():
        if name not in factory.constants and name not in factory.grid:
            raise SatCacheError(f"{folder} holds a value for {name}, which the policy no longer has; tune it again")
        is_number = isinstance(value, int | float) and math.isfinite(value)
        is_word = isinstance(value, str) and any(isinstance(one, str) for one in factory.grid.get(name, ()))
        if not (is_number or is_word or (value is None and name in factory.grid)):
            raise SatCacheError(f"{folder / TUNING} is damaged: {name} must be a number, not {value!r}; restore it")


def naming(spec: Any) -> dict[str, str]:
    """How the record names a policy that the user has just named so. Its source is trusted from now on."""
    if not isinstance(spec, str):
        return {"factory": getattr(spec, "__qualname__", type(spec).__qualname__)}
    source, _, factory = spec.rpartition(":")
    if not source:
        return {"name": spec}
    facts = {}
    if source.endswith(".py"):
        source = entry_of(source)
        facts["sha256"] = held_code(source)[module_name(source)].sha256
    for mark in _marks(source):
        with suppress(OSError):
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
            break
    return {"source": source, "factory": factory} | facts


def named_policy(folder: Path, named: dict[str, str]) -> str:
    """The inverse of `naming`: a registered name, or SOURCE:FACTORY."""
    if "name" in named:
        return named["name"]
    if "source" not in named or "factory" not in named:
        raise SatCacheError(
            f"{folder} tuned a class that has no name or file; use the `policy` that tune() returned, "
            "or register the class and tune it by its name"
        )
    source = named["source"]
    file_name = source.replace("\\", "/").rpartition("/")[2]
    for plugin in LOADED:
        if Path(plugin).name == file_name:
            return f"{plugin}:{named['factory']}"
    if any(mark.exists() for mark in _marks(source)) and (Path(source).is_file() or not source.endswith(".py")):
        return f"{source}:{named['factory']}"
    raise SatCacheError(
        f"{folder} holds constants for {named['factory']} in {file_name}, which was tuned elsewhere or has moved; "
        "if you trust that code, pass --plugin with it"
    )


def _marks(source: str) -> list[Path]:
    """Empty files that say that this user has tuned that source. The second is for a home that cannot be written."""
    name = hashlib.sha256(source.encode(errors="backslashreplace")).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or typed_path("~/.cache").absolute())
    return [folder / "tuned-sources" / name for folder in (cache / "satcache", private_folder())]
