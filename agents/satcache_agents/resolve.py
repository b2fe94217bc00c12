"""From the way a user names a policy to the policy itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from satcache_agents import checkpoint
from satcache_agents.each_world import for_each_world
from satcache_agents.names import Named, identified, registered
from satcache_agents.policy import Policy
from satcache_agents.registry import BASELINES, LEARNERS, PER_REQUEST, evictions_for, lookup, names_for, tuned
from satcache_agents.resolved import EARLIER_MODEL, Checkpointed, Factory, Given, Made, Resolved
from satcache_agents.tuned_folder import check_arguments, named_policy, read_tuning
from satcache_env import Contract, Eviction, SatCacheError
from satcache_env.caching.eviction import EVICTIONS, name_of
from satcache_env.loading import load
from satcache_env.provenance import differing_settings
from satcache_env.registry import family_of, is_outdated
from satcache_env.sources import edited, hashes_of
from satcache_env.user_code import require_arguments


@dataclass(frozen=True)
class WithConstants:
    """A policy, with other values for its constants. Unlike a `Resolved`, it can be sent to another process."""

    spec: Any
    arguments: Mapping[str, Any]

    def __str__(self) -> str:
        return f"{getattr(self.spec, '__name__', self.spec)} (tuned)"


PolicySpec = WithConstants | Named | str | Path | Factory | Policy | type[Eviction] | Resolved


def load_policy(spec: PolicySpec, contract: Contract) -> Policy:
    """Build a policy for a world.

    Args:
        spec: A registered name; a training, tuning or checkpoint folder; "module:factory" or "file.py:factory"; a
            factory, a `Policy` or a subclass of `Eviction`. A factory takes the `Contract`, and returns a `Policy` or
            one agent's function of (observation, info).
        contract: The world's. `satcache_eval.prepare` also applies any settings that the policy needs changed.

    Returns:
        The policy, to be reset before each episode. Under `vary`, it is built anew for each episode's settings.
    """
    resolved = resolve(spec, contract)
    return for_each_world(resolved.build(contract), resolved.build, contract.settings)


def resolve(spec: PolicySpec, contract: Contract) -> Resolved:
    """Load a policy that is named in any way that `load_policy` takes."""
    spec = identified(spec, contract.scenario)
    if isinstance(spec, Resolved):
        return spec
    if isinstance(spec, Named):
        return _loaded(spec, contract)
    if isinstance(spec, WithConstants):
        return replace(tunable(spec.spec, contract), arguments=spec.arguments)
    if isinstance(spec, Policy):
        return Given(spec)
    if callable(spec):
        facts = {"factory": getattr(spec, "__qualname__", type(spec).__qualname__)}
        return Made(_as_factory(spec, contract), facts, given=spec)
    raise SatCacheError(f"a policy must be a name, a folder, a Policy or a factory of one, not {type(spec).__name__}")


def tunable(spec: PolicySpec, contract: Contract) -> Made:
    """`resolve`, for a policy that must have `constants` or a `grid`."""
    resolved = resolve(spec, contract)
    label = getattr(spec, "__name__", spec if isinstance(spec, str | Path | Named) else type(spec).__name__)
    if not isinstance(resolved, Made):
        raise SatCacheError(f"{label} is trained or built already; only a class with `constants` or a `grid` is tuned")
    names = [*getattr(resolved.factory, "constants", ()), *getattr(resolved.factory, "grid", ())]
    if not names:
        raise SatCacheError(f"{label} has nothing to tune; give its class `constants` or a `grid`")
    require_arguments(f"the policy {label}", resolved.factory, ("contract",), names)
    return resolved


def stored_tuning(named: Named, scenario: str) -> WithConstants:
    """What a folder from `satcache tune` stands for."""
    folder = Path(named.target)
    about = read_tuning(folder)
    if family_of(about["scenario"]) != family_of(scenario):
        raise SatCacheError(f"{named} was tuned on {about['scenario']}, not {scenario}; tune it for that")
    text = named_policy(folder, about["policy"])
    policy = registered(text, scenario) if "name" in about["policy"] else Named("factory", text, text)
    return WithConstants(policy, about["arguments"])


def default_policies(contract: Contract) -> list[str]:
    """Every baseline of the scenario, and every learner that ships trained under today's model.

    Some baselines are for traces.
    """
    traced = getattr(contract.settings, "trace", None) is not None
    baselines = [name for name in names_for(BASELINES, contract.scenario) if traced or not BASELINES[name].for_traces]
    folders = {name: checkpoint.shipped(name, contract) for name in names_for(LEARNERS, contract.scenario)}
    learners = [name for name, folder in folders.items() if folder and not is_outdated(checkpoint.read_about(folder))]
    return baselines + evictions_for(contract.scenario) + learners


def is_baseline(spec: PolicySpec | None, name: str, contract: Contract) -> bool:
    """Whether this is the registered baseline, by its name or as its class."""
    if isinstance(spec, Named):
        return spec.target == name
    if name not in BASELINES:
        return False
    return spec is BASELINES[name].load(contract.scenario) and not tuned(contract.scenario, contract.preset, name)


def _loaded(named: Named, contract: Contract) -> Resolved:
    name = named.target
    match named.kind:
        case "baseline":
            factory = lookup(BASELINES, "policy", name, contract.scenario)
            return Made(factory, arguments=tuned(contract.scenario, contract.preset, name), name=name)
        case "eviction":
            return Made(_evicting(name, EVICTIONS[name], contract), name=name)
        case "learner":
            return _shipped(name, contract)
        case "checkpoint folder":
            return Checkpointed(checkpoint.within(Path(named.target)), named.text)
        case "tuning folder":
            return _tuned(named, contract)
        case "factory":
            return _imported(named, contract)


def _as_factory(given: Any, contract: Contract) -> Any:
    if isinstance(given, type) and issubclass(given, Eviction):
        return _evicting(name_of(given), given, contract)
    return given


def _evicting(name: str, eviction: type[Eviction], contract: Contract) -> type[Policy]:
    from satcache_agents.baselines.evicting import eviction_policy  # which loads Numba

    if contract.scenario not in PER_REQUEST:
        raise SatCacheError(
            f"{name} runs on every request, which caches in {contract.scenario} cannot; use {', '.join(PER_REQUEST)}"
        )
    return eviction_policy(name, eviction)


def _tuned(named: Named, contract: Contract) -> Made:
    folder = Path(named.target)
    about = read_tuning(folder)
    stored = stored_tuning(named, contract.scenario)
    made = tunable(stored.spec, contract)
    check_arguments(folder, stored.arguments, made.factory)
    facts = {**made.facts, "tuned": about["policy"].get("name") or about["policy"]["factory"]}
    if "factory" in facts:
        facts["factory"] = Path(facts["factory"]).name  # a record holds no path that the user did not type
    if then := differing_settings(contract.settings, contract.settings.migrated(about["settings"]), about["inputs"]):
        facts["tuned_with"] = then
    if is_outdated(about):
        facts[EARLIER_MODEL] = True
    if about["policy"].get("sha256") != made.facts.get("sha256") or edited(about.get("code", {}), made.code()):
        facts["edited_since_tuning"] = True
    return replace(made, facts=facts, arguments=stored.arguments)


def _shipped(learner: str, contract: Contract) -> Checkpointed:
    lookup(LEARNERS, "policy", learner, contract.scenario)
    if folder := checkpoint.shipped(learner, contract):
        return Checkpointed(folder, learner)
    raise SatCacheError(
        f"no {learner} checkpoint ships for {contract.scenario}; train one with "
        f"`satcache train {contract.scenario} --agent {learner} --out DIR`, and name DIR as the policy"
    )


def _imported(named: Named, contract: Contract) -> Made:
    source, _, name = named.target.rpartition(":")
    facts = {"factory": named.text}
    module, code = load(source)
    imports = dict(code)
    if source.endswith(".py"):
        facts["sha256"] = imports.pop(module.__name__).sha256
    if not callable(getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise SatCacheError(f"{source} has no function or class {name!r}; it defines {', '.join(own) or 'none'}")
    given = getattr(module, name)
    return Made(_as_factory(given, contract), facts, given=None if code else given, imports=hashes_of(imports))
