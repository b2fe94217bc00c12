"""From the way a user names a policy to the policy itself."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from satcache_agents import checkpoint
from satcache_agents.policy import EachAgent, Policy
from satcache_agents.registry import BASELINES, BUILT_IN, LEARNERS, lookup, names_for, tuned, warn_if_renamed
from satcache_env import Contract, SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path, validate
from satcache_env.errors import unknown
from satcache_env.plugins import import_file, import_module
from satcache_env.provenance import sha256
from satcache_env.user_code import call

Factory = Callable[[Contract], Any]
PolicySpec = str | Path | Factory | Policy


def load_policy(spec: PolicySpec, contract: Contract) -> Policy:
    """Build a policy for a world.

    Args:
        spec: A registered name, a training or checkpoint folder, "module:factory", "file.py:factory", a factory or a
            `Policy`. A factory takes the `Contract`, and returns a `Policy` or one agent's function of
            (observation, info).
        contract: The world's. `satcache_eval.prepare` also applies any settings that the policy needs changed.

    Returns:
        The policy, to be reset before each episode.
    """
    if isinstance(spec, Policy):
        if spec.contract.observation_space() != contract.observation_space() or spec.contract.agents != contract.agents:
            raise SatCacheError(f"this {type(spec).__name__} was built for other settings; pass its class instead")
        return spec
    if callable(spec):
        return _from_factory(spec, contract)
    if spec in BASELINES:
        kind = lookup(BASELINES, "policy", str(spec), contract.scenario)
        arguments = tuned(contract.scenario, contract.preset, str(spec))
        policy = _from_factory(partial(kind, **arguments), contract)
        if arguments:
            policy.learns_from = "tuning"
        return policy
    if folder := _folder(spec, contract):
        policy = checkpoint.load(folder, contract)
        warn_if_renamed(str(spec) if spec in LEARNERS else checkpoint.read_about(folder)["agent"], contract.scenario)
        if then := checkpoint.trained_with(folder, contract):
            note = checkpoint.off_training_note(str(spec), then, contract.settings.model_dump(mode="json"))
            warnings.warn(note, SatCacheWarning, stacklevel=2)
        return policy
    return _from_factory(_users_factory(spec, contract), contract)


def world_settings(spec: PolicySpec, contract: Contract) -> dict[str, Any]:
    """The settings that a policy needs changed: see `Policy.world_settings`."""
    if not isinstance(spec, str | Path | Policy) and not callable(spec):
        raise SatCacheError(
            f"a policy must be a name, a folder, a Policy or a factory of one, not {type(spec).__name__}"
        )
    kind: Any = type(spec) if isinstance(spec, Policy) else spec
    arguments: dict[str, float] = {}
    needed: dict[str, Any] = {}
    if isinstance(spec, str) and spec in BASELINES:
        kind = lookup(BASELINES, "policy", spec, contract.scenario)
        arguments = tuned(contract.scenario, contract.preset, spec)
        if spec in BUILT_IN and hasattr(contract.settings, "interface"):
            needed = {"interface": "candidates"}
    elif isinstance(spec, str | Path):
        folder = _folder(spec, contract)
        needed, kind = (
            (checkpoint.world_settings(folder, contract), None) if folder else ({}, _users_factory(spec, contract))
        )
    if isinstance(kind, type) and issubclass(kind, Policy):
        needed |= kind.world_settings(contract, **arguments)
    declared = getattr(spec if isinstance(spec, Policy) else kind, "broadcasts", None)
    needed |= _broadcasts(needed.pop("broadcasts", declared), contract)
    if needed.get("caching", "agent") != "agent" and contract.settings.reward == "difference":
        needed["reward"] = contract.settings.own_reward  # which no metric depends on
    return {key: value for key, value in needed.items() if value != getattr(contract.settings, key, None)}


def _broadcasts(declared: Any, contract: Contract) -> dict[str, Any]:
    """A policy receives those that it declares, as far as the world sends them."""
    settings = contract.settings
    if declared is None or not hasattr(settings, "broadcasts"):
        return {}
    wanted: Any = validate(type(settings), settings.model_dump() | {"broadcasts": declared})
    return {"broadcasts": tuple(name for name in wanted.broadcasts if name in settings.broadcasts)}


def origin(spec: PolicySpec, contract: Contract) -> dict[str, Any]:
    """What a record of a run needs in order to tell which policy this was."""
    if isinstance(spec, Policy) or callable(spec):
        return {"factory": getattr(spec, "__qualname__", type(spec).__qualname__)}
    if spec in BASELINES:
        return {"arguments": tuned(contract.scenario, contract.preset, str(spec))}
    if folder := _folder(spec, contract):
        about = checkpoint.read_about(folder)
        facts = {key: about[key] for key in ("agent", "preset", "seed", "step", "inputs")}
        return {"checkpoint": facts, "sha256": sha256(folder / checkpoint.WEIGHTS)}
    source, _ = _source(spec, contract)
    return {"factory": str(spec)} | ({"sha256": sha256(typed_path(source))} if source.endswith(".py") else {})


def trained_with(spec: PolicySpec, contract: Contract) -> dict[str, Any]:
    """For a checkpoint, the settings that differed in training: see `checkpoint.trained_with`."""
    folder = None if not isinstance(spec, str | Path) or spec in BASELINES else _folder(spec, contract)
    return checkpoint.trained_with(folder, contract) if folder else {}


def is_baseline(spec: PolicySpec, name: str, contract: Contract) -> bool:
    """Whether this is the built-in baseline, by its name or as its class."""
    if not callable(spec) or name not in BASELINES:
        return spec == name
    return spec is BASELINES[name].load(contract.scenario) and not tuned(contract.scenario, contract.preset, name)


def default_policies(contract: Contract) -> list[str]:
    """Every baseline of the scenario, and every learner with a shipped checkpoint. Some baselines are for traces."""
    traced = getattr(contract.settings, "trace", None) is not None
    baselines = [name for name in names_for(BASELINES, contract.scenario) if traced or not BASELINES[name].for_traces]
    learners = [name for name in names_for(LEARNERS, contract.scenario) if checkpoint.shipped(name, contract)]
    return baselines + learners


def _folder(spec: str | Path, contract: Contract) -> Path | None:
    if spec in LEARNERS:
        lookup(LEARNERS, "policy", str(spec), contract.scenario)
        if folder := checkpoint.shipped(str(spec), contract):
            return folder
        raise SatCacheError(
            f"no {spec} checkpoint ships for {contract.scenario}; train one with "
            f"`satcache train {contract.scenario} --agent {spec} --out DIR`, and name DIR as the policy"
        )
    path = checkpoint.present_folder(typed_path(spec))
    return checkpoint.within(path) if path.is_dir() else None


def _source(spec: str | Path, contract: Contract) -> tuple[str, str]:
    source, _, name = str(spec).rpartition(":")
    if source and name.isidentifier():
        return source, name
    if str(spec).endswith(".py"):
        raise SatCacheError(f"name the factory in {spec} too, as in {spec}:make")
    if isinstance(spec, Path) or "/" in spec:
        raise SatCacheError(f"the policy folder {spec} does not exist; check the path")
    raise unknown("policy", spec, names_for(BASELINES | LEARNERS, contract.scenario))


def _users_factory(spec: str | Path, contract: Contract) -> Factory:
    source, name = _source(spec, contract)
    module = import_file(Path(source)) if source.endswith(".py") else import_module(source)
    if not callable(getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise SatCacheError(f"{source} has no function or class {name!r}; it defines {', '.join(own) or 'none'}")
    return getattr(module, name)


def _from_factory(factory: Factory, contract: Contract) -> Policy:
    name = getattr(getattr(factory, "func", factory), "__name__", "factory")
    made = call(f"the policy {name}", factory, contract=contract)
    if isinstance(made, Policy):
        return made
    if callable(made):
        return EachAgent(contract, factory)
    raise SatCacheError(
        f"a policy factory must return a Policy or a function of (observation, info), not {type(made).__name__}"
    )
