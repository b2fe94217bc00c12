"""How far a run has come, saved in one file with all that the learner needs in order to go on."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from satcache_agents.checkpoint import read_arrays, write_arrays
from satcache_agents.learners.base import Learner, below, prefixed
from satcache_env import SatCacheError
from satcache_env.core.arrays import Array

FORMAT_VERSION = 1
RESUME = "resume.safetensors"


@dataclass
class State:
    step: int = 0
    episode: int = 0  # the one in progress
    actions: list[Array] = field(default_factory=list)  # its steps so far, by which the world is brought back
    rng: dict[str, Any] | None = None  # the state of the learner's generator after them
    seconds: float = 0.0
    log: list[dict[str, float]] = field(default_factory=list)  # a row for each evaluation
    best: dict[str, float] = field(default_factory=dict)  # the best of those rows
    best_weights: dict[str, Array] = field(default_factory=dict)

    def save(self, folder: Path, learner: Learner) -> None:
        facts = {key: value for key, value in vars(self).items() if key not in ("best_weights", "actions")}
        arrays = prefixed("learner", learner.state()) | prefixed("best", self.best_weights)
        arrays["actions"] = np.array(self.actions)
        write_arrays(folder / RESUME, arrays, {"format_version": str(FORMAT_VERSION), "state": json.dumps(facts)})

    @classmethod
    def load(cls, folder: Path, learner: Learner) -> "State":
        """Restore the learner too. A run that stopped before its first save starts again from nothing."""
        path = folder / RESUME
        if not path.exists():
            return cls()
        arrays, metadata = read_arrays(path)
        try:
            if (found := int(metadata["format_version"])) <= FORMAT_VERSION:
                learner.restore(below("learner", arrays))
                return cls(
                    **json.loads(metadata["state"]), best_weights=below("best", arrays), actions=list(arrays["actions"])
                )
        except (KeyError, ValueError, TypeError, RuntimeError):
            raise SatCacheError(f"{path} is damaged, or is another run's; restore it, or train again") from None
        raise SatCacheError(f"{path} has format {found}; this release reads up to {FORMAT_VERSION}; upgrade SatCache")
