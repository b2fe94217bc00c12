"""The folder that `satcache tune` writes: a policy's name and its tuned constants.

A folder may come from a stranger, and opening one must not run their code. So the file or module that it names is
imported only if this user has named it too: to `satcache tune` on this machine, or as a plug-in.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from satcache_env import SatCacheError
from satcache_env.core.settings import typed_path
from satcache_env.files.scratch import private_folder
from satcache_env.files.staging import recover
from satcache_env.plugins import LOADED
from satcache_env.provenance import read_json, sha256

FORMAT_VERSION = 1
TUNING = "tuning.json"
_KEYS: dict[str, type] = {"scenario": str, "preset": str, "policy": dict, "arguments": dict, "settings": dict}


def holds_tuning(folder: Path) -> bool:
    recover(folder)
    return (folder / TUNING).is_file()


def read_tuning(folder: Path) -> dict[str, Any]:
    about = read_json(folder / TUNING, "tuning record", FORMAT_VERSION, tuple(_KEYS))
    wrong = [key for key, kind in _KEYS.items() if not isinstance(about[key], kind)]
    if not wrong and not all(isinstance(text, str) for text in about["policy"].values()):
        wrong = ["policy"]
    if not wrong and not all(
        type(value) in (int, float, bool, str) or value is None for value in about["arguments"].values()
    ):
        wrong = ["arguments"]
    if wrong:
        raise SatCacheError(f"{folder / TUNING} is damaged: its {wrong[0]} is of the wrong kind; restore it")
    return about


def naming(spec: Any) -> dict[str, str]:
    """How the record names a policy that the user has just named so. Its source is trusted from now on."""
    if not isinstance(spec, str):
        return {"factory": getattr(spec, "__qualname__", type(spec).__qualname__)}
    source, _, factory = spec.rpartition(":")
    if not source:
        return {"name": spec}
    facts = {}
    if source.endswith(".py"):
        source = str(typed_path(source).resolve())
        facts["sha256"] = sha256(Path(source))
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
