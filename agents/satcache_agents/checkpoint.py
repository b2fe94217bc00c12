"""A checkpoint is a folder: an actor's weights as safetensors, and JSON about them. Loading runs no code from it."""

import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors.numpy
from pydantic_core import to_jsonable_python
from safetensors import SafetensorError

from satcache_agents.policy import Policy
from satcache_agents.registry import LEARNERS, lookup
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.core.ranges import with_ranges
from satcache_env.core.settings import Settings, validate
from satcache_env.files.staging import recover
from satcache_env.provenance import differing_settings, json_text, read_typed_json, replacing, write_files
from satcache_env.registry import family_of, find, training_preset
from satcache_env.stored import with_todays_learner

if TYPE_CHECKING:
    from satcache_agents.learners.base import Learner

FORMAT_VERSION = 2
ABOUT = "checkpoint.json"
WEIGHTS = "weights.safetensors"
BEST = "best"  # the checkpoint inside a training folder
_KEYS: dict[str, type] = {
    **dict.fromkeys(("agent", "scenario", "preset"), str),
    **dict.fromkeys(("candidates", "seed", "step"), int),
    **dict.fromkeys(("agent_settings", "inputs"), dict),
    "feature_names": list,
}


def _checksum(arrays: dict[str, Array]) -> str:
    total = 0
    for key in sorted(arrays):
        total = zlib.crc32(np.ascontiguousarray(arrays[key]).reshape(-1).view(np.uint8).data, total)
    return f"{total:08x}"


def write_arrays(path: Path, arrays: dict[str, Array], metadata: dict[str, str]) -> None:
    with replacing(path) as (partial,):
        try:
            safetensors.numpy.save_file(arrays, partial, metadata | {"crc32": _checksum(arrays)})
        except SafetensorError as error:
            raise OSError(str(error)) from error
        partial.chmod(path.parent.stat().st_mode & 0o666)  # safetensors leaves it readable by its owner alone


def read_arrays(path: Path) -> tuple[dict[str, Array], dict[str, str]]:
    try:
        with safetensors.safe_open(path, "np") as file:
            arrays, metadata = {key: file.get_tensor(key) for key in file.keys()}, file.metadata() or {}  # noqa: SIM118
        if "crc32" in metadata and metadata["crc32"] != _checksum(arrays):
            raise OSError("its checksum is wrong")
    except (OSError, SafetensorError, TypeError) as error:
        raise SatCacheError(f"{path} is damaged or missing ({error}); restore it, or train again") from None
    return arrays, metadata


def save(
    folder: Path, learner: "Learner", weights: dict[str, Array], facts: dict[str, Any], settings: Settings | None = None
) -> None:
    """`facts` holds at least the agent's name, the seed, the step and the input files' hashes.

    `settings` are the task's, where the learner has only those of one drawn world.
    """
    contract = learner.contract
    about = {
        "format_version": FORMAT_VERSION,
        **facts,
        "scenario": contract.scenario,
        "revision": find(contract.scenario).revision,
        "preset": contract.preset,
        "knows": learner.knows,
        "feature_names": contract.feature_names,
        "candidates": contract.candidates,
        "settings": (settings or contract.settings).model_dump(mode="json"),
        "agent_settings": learner.config.model_dump(mode="json"),
    }
    packed = safetensors.numpy.save(weights, {"crc32": _checksum(weights)})
    write_files({folder / WEIGHTS: packed, folder / ABOUT: json_text(about)})


def read_about(folder: Path) -> dict[str, Any]:
    return with_todays_learner(read_typed_json(folder / ABOUT, "checkpoint", FORMAT_VERSION, _KEYS))


def load(folder: Path, contract: Contract) -> Policy:
    about = read_about(folder)
    if family_of(about["scenario"]) != family_of(contract.scenario):
        raise SatCacheError(f"{folder} was trained on {about['scenario']}, not {contract.scenario}; train one for it")
    kind = lookup(LEARNERS, "learner", about["agent"], contract.scenario)
    if (trained := tuple(about["feature_names"])) != contract.feature_names:
        differing = ", ".join(sorted(set(trained) ^ set(contract.feature_names))) or "their order"
        advice = "build its world with satcache_eval.prepare, or train it again"
        raise SatCacheError(f"{folder} was trained on other features (they differ in {differing}); {advice}")
    if kind.fixed_window and about["candidates"] != contract.candidates:
        raise SatCacheError(
            f"{folder} takes {about['candidates']} candidates, and these settings give {contract.candidates}; "
            f"set candidates={about['candidates']}, or train it again"
        )
    config = validate(kind.Config, about["agent_settings"], f"{folder / ABOUT}: agent setting")
    weights, _ = read_arrays(folder / WEIGHTS)
    if not all(np.isfinite(values).all() for values in weights.values()):
        raise SatCacheError(f"{folder} is damaged: its weights hold NaN or infinity; restore it")
    try:
        policy = kind.policy_from(contract, config, weights)
    except RuntimeError:
        raise SatCacheError(f"{folder} is damaged: its weights do not fit its settings; restore it") from None
    policy.learns_from = kind.learning_source(contract)
    return policy


def world_settings(folder: Path, contract: Contract) -> dict[str, Any]:
    """What an actor needs of a world: the interface and features that it was trained on, and what its learner asks."""
    about = read_about(folder)
    if family_of(about["scenario"]) != family_of(contract.scenario) or not hasattr(contract.settings, "interface"):
        return {}
    then = about["settings"] if isinstance(about.get("settings"), dict) else {}
    needed = {"interface": then.get("interface", "candidates"), "features": tuple(then.get("features", ()))}
    needed |= {"hidden_features": tuple(then["hidden_features"])} if then.get("hidden_features") else {}
    if "broadcasts" in then:
        needed["broadcasts"] = then["broadcasts"]
    if about.get("knows") == "neighbours" and then.get("message_rounds", math.inf) < contract.settings.message_rounds:
        needed["message_rounds"] = then["message_rounds"]  # it never learned to use more
    if then.get("routing", "agent") != "agent" and getattr(contract.settings, "routing", None) == "agent":
        needed["routing"] = then["routing"]  # it never learned to route
    return needed


def trained_with(folder: Path, contract: Contract) -> dict[str, Any]:
    """The settings that differed in training, with the values that they had then. Input files compare by content."""
    about = read_about(folder)
    settings = contract.settings
    now = settings.model_dump(mode="json")
    then = settings.migrated(about["settings"]) if isinstance(about.get("settings"), dict) else now
    carried = set(world_settings(folder, contract))
    if not set(then.get("broadcasts", ())) <= set(now.get("broadcasts", ())):
        carried.discard("broadcasts")  # it can decline some, but cannot have those that this world lacks
    if about.get("knows") != "neighbours":
        carried.add("message_rounds")
    idle = settings.unused().keys() - then.keys()  # not recorded then, and of no effect now
    compared = {
        key: then.get(key, to_jsonable_python(field.default))  # a later release's setting was at its default
        for key, field in type(settings).model_fields.items()
        if key not in carried | idle
    }
    return differing_settings(settings, compared, about["inputs"])


def off_training_note(name: str, then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    pairs = ", ".join(f"{key}={value} (here {with_ranges(now).get(key)})" for key, value in then.items())
    return f"{name} was trained with other settings: {pairs}."


def files_of(folder: Path) -> list[Path]:
    return [within(folder) / name for name in (ABOUT, WEIGHTS)]


def held_in(folder: Path) -> Path | None:
    """The checkpoint that a folder is, or holds."""
    for place in (folder, folder / BEST):
        recover(place)
        if (place / ABOUT).is_file():
            return place
    return None


def within(folder: Path) -> Path:
    if found := held_in(folder):
        return found
    raise not_in(folder)


def not_in(folder: Path) -> SatCacheError:
    return SatCacheError(f"{folder} holds no checkpoint; name a folder that `satcache train` wrote")


def shipped(agent: str, contract: Contract) -> Path | None:
    """The shipped checkpoint for this preset, else the one for `default`."""
    package = Path(__file__).parent
    in_checkout = package.parent.name == "agents"
    root = package.parents[1] / "checkpoints" if in_checkout else package.parent / "satcache_checkpoints"
    presets = training_preset(contract.scenario, contract.preset), "default"
    places = (root / family_of(contract.scenario) / preset / agent for preset in presets)
    return next((place for place in places if (place / ABOUT).is_file()), None)
