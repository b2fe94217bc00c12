"""Settings as a command gives them: a preset, a TOML or YAML file, and KEY=VALUE pairs."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from satcache_env.core.settings import Settings, existing_file, typed_path
from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import SETTINGS_BYTES, check_nesting, too_deep
from satcache_env.readers.text import read_text


class Choices(NamedTuple):
    preset: str | None
    settings: dict[str, Any]
    agent: dict[str, Any]  # the learner's settings: the file's `agent` table, and `agent.KEY=VALUE`


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text for the settings to convert, since YAML itself reads 010 as 8 and 1e-3 as text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"{key.value!r} is set again on line {key.start_mark.line + 1}")
            seen.add(str(key.value))
        return {key: None if value in ("", "~") else value for key, value in super().construct_mapping(node).items()}


def read_settings(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".yaml", ".yml"):
        raise SatCacheError(f"{path}: a settings file's name must end in .toml, .yaml or .yml")
    text = read_text(existing_file(path), SETTINGS_BYTES)
    try:
        values = tomllib.loads(text) if suffix == ".toml" else yaml.load(text, _TextLoader)
    except RecursionError:
        raise too_deep(path) from None
    except (ValueError, yaml.YAMLError) as error:
        raise SatCacheError(f"{path} is not valid {suffix[1:].upper()}: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict | None):
        raise SatCacheError(f"{path} must hold keys with values, such as capacity_mb: 200")
    check_nesting(path, values)
    lowered = {str(key).lower(): value for key, value in (values or {}).items()}
    if len(lowered) < len(values or {}):
        raise SatCacheError(f"{path} sets a key twice, in different letter case; keep one")
    return lowered


def beside(file: Path, kind: type[Settings], settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with their paths taken from the folder of the file that gave them."""
    paths = {key: value for key in kind.file_keys() if isinstance(value := settings.get(key), str)}
    return settings | {k: file.parent / typed_path(v) for k, v in paths.items() if v.lower() not in ("none", "null")}


def gather(kind: type[Settings], preset: str | None, config: Path | None, pairs: Iterable[str]) -> Choices:
    """Merge the three sources. `preset` and the pairs win over the file."""
    settings = beside(config, kind, read_settings(config)) if config else {}
    agent = settings.pop("agent", None) or {}
    if not isinstance(agent, dict):
        raise SatCacheError(f"{config}: 'agent' must be a table of the learner's settings; name it with --agent")
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise SatCacheError(f"--set {pair!r} must have the form KEY=VALUE")
        (agent if key.startswith("agent.") else settings)[key.removeprefix("agent.")] = value
    in_file = settings.pop("preset", None)
    if "" in (preset, in_file):
        raise SatCacheError("the preset is empty; name one, or leave it out")
    return Choices(preset or (None if in_file is None else str(in_file)), settings, agent)
