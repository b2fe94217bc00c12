"""What a policy's name stands for. It is decided once, and one that could mean two things is refused."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from satcache_agents import checkpoint
from satcache_agents.policy import Policy
from satcache_agents.registry import BASELINES, LEARNERS, evictions_for, names_for
from satcache_agents.tuned_folder import holds_tuning
from satcache_env import SatCacheError
from satcache_env.caching.eviction import EVICTIONS
from satcache_env.core.settings import typed_path
from satcache_env.errors import unknown
from satcache_env.loading import entry_of

Kind = Literal["baseline", "eviction", "learner", "checkpoint folder", "tuning folder", "factory"]
REGISTRIES: dict[Kind, Any] = {"baseline": BASELINES, "eviction": EVICTIONS, "learner": LEARNERS}


@dataclass(frozen=True)
class Named:
    """A policy's name with its one meaning, which holds in any process and any working folder.

    Attributes:
        text: As the user gave it.
        target: A registered name, a folder's absolute path, or SOURCE:FACTORY with a file's path made absolute.
    """

    kind: Kind
    text: str
    target: str

    def __str__(self) -> str:
        return self.text


def identified(spec: Any, scenario: str, start: Path = Path()) -> Any:
    """A `Named` in place of a name or a path, which is relative to `start`. Any other policy stays as it is."""
    if not isinstance(spec, str | Path):
        return spec
    text = str(spec)
    folder = start / typed_path(text)
    meanings = [*_registered(spec), *_stored(text, folder)]
    source, _, factory = text.rpartition(":")
    if source and factory.isidentifier():
        file = start / typed_path(source)
        if not meanings or file.is_file():
            entry = entry_of(file) if source.endswith(".py") else source
            meanings.append(Named("factory", text, f"{entry}:{factory}"))
    if not meanings:
        raise _not_found(spec, folder, scenario)
    return _only(meanings)


def registered(name: str, scenario: str) -> Named:
    """For a name that is not the user's choice, such as the reference policy's, and so never means a folder."""
    if not (meanings := _registered(name)):
        raise _unknown(name, scenario)
    return _only(meanings)


def labelled(spec: Any) -> tuple[str, Any]:
    """A policy's row name, and the policy. `Label=name` gives both, unless the whole is a folder or file."""
    if not isinstance(spec, str | Path):
        return getattr(spec, "__name__", type(spec).__name__ if isinstance(spec, Policy) else str(spec)), spec
    label, _, name = str(spec).partition("=")
    whole = isinstance(spec, Path) or any(typed_path(text).exists() for text in (spec, spec.rpartition(":")[0] or spec))
    return (label.strip(), name.strip()) if label and name and not whole else (str(spec), spec)


def _registered(name: str | Path) -> list[Named]:
    return [Named(kind, str(name), str(name)) for kind, names in REGISTRIES.items() if name in names]


def _stored(text: str, folder: Path) -> list[Named]:
    if folder.is_dir() and holds_tuning(folder):
        return [Named("tuning folder", text, str(folder.resolve()))]
    if folder.is_dir() and checkpoint.held_in(folder):
        return [Named("checkpoint folder", text, str(folder.resolve()))]
    return []


def _only(meanings: list[Named]) -> Named:
    first, *others = meanings
    if not others:
        return first
    mend = "rename one of them"
    if others[0].kind.endswith("folder"):
        mend = f"write ./{first} for the folder, or rename the folder to use the {first.kind}"
    raise SatCacheError(f"{first.text!r} could mean the {first.kind} or the {others[0].kind} of that name; {mend}")


def _not_found(spec: str | Path, folder: Path, scenario: str) -> SatCacheError:
    if folder.is_dir():
        return checkpoint.not_in(Path(spec))
    if str(spec).endswith(".py"):
        return SatCacheError(f"name the factory in {spec} too, as in {spec}:make")
    if isinstance(spec, Path) or "/" in spec:
        return SatCacheError(f"the policy folder {spec} does not exist; check the path")
    return _unknown(spec, scenario)


def _unknown(name: str, scenario: str) -> SatCacheError:
    return unknown("policy", name, names_for(BASELINES | LEARNERS, scenario) + evictions_for(scenario))
