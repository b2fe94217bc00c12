"""How far a run has come, saved in one file with all that its learners need in order to go on."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcache_agents.checkpoint import read_arrays, write_arrays
from satcache_agents.learners.base import below, prefixed
from satcache_env import SatCacheError
from satcache_env.core.arrays import Array

FORMAT_VERSION = 2  # format 1 has no `other_worlds`
RESUME = "resume.safetensors"


class Saved(NamedTuple):
    """One replica."""

    learner: dict[str, Array]
    episode: int  # the one in progress
    actions: list[Array]  # its steps so far, by which the world is brought back
    rng: dict[str, Any] | None  # the state of the learner's generator after them


@dataclass
class State:
    step: int = 0
    seconds: float = 0.0
    log: list[dict[str, float]] = field(default_factory=list)  # a row for each evaluation
    best: dict[str, float] = field(default_factory=dict)  # the best of those rows
    best_weights: dict[str, Array] = field(default_factory=dict)

    def save(self, folder: Path, replicas: Sequence[Saved]) -> None:
        first, *others = ({"episode": replica.episode, "rng": replica.rng} for replica in replicas)
        facts = {key: value for key, value in vars(self).items() if key != "best_weights"}
        facts |= first | {"other_worlds": others}
        arrays = prefixed("best", self.best_weights)
        for number, replica in enumerate(replicas):
            arrays |= prefixed(f"{_place(number)}learner", replica.learner)
            arrays[f"{_place(number)}actions"] = np.array(replica.actions)
        write_arrays(folder / RESUME, arrays, {"format_version": str(FORMAT_VERSION), "state": json.dumps(facts)})

    @classmethod
    def load(cls, folder: Path) -> tuple["State", list[Saved]]:
        """A run that stopped before its first save starts again from nothing."""
        path = folder / RESUME
        if not path.exists():
            return cls(), []
        arrays, metadata = read_arrays(path)
        with naming_damage(folder):
            if (found := int(metadata["format_version"])) <= FORMAT_VERSION:
                facts = json.loads(metadata["state"])
                worlds = [{key: facts.pop(key) for key in ("episode", "rng")}, *facts.pop("other_worlds", ())]
                replicas = [
                    Saved(below(f"{place}learner", arrays), actions=list(arrays[f"{place}actions"]), **world)
                    for place, world in zip(map(_place, range(len(worlds))), worlds, strict=True)
                ]
                return cls(**facts, best_weights=below("best", arrays)), replicas
        raise SatCacheError(f"{path} has format {found}; this release reads up to {FORMAT_VERSION}; upgrade SatCache")


@contextmanager
def naming_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError, RuntimeError):
        raise SatCacheError(f"{folder / RESUME} is damaged, or is another run's; restore it, or train again") from None


def _place(number: int) -> str:
    """What the names of a replica's arrays start with."""
    return f"world{number}/" if number else ""
