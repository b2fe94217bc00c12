"""A benchmark's recordings. Each episode writes parts of its own, which are joined at the end."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from satcache_env import World
from satcache_eval.rollout import Watcher
from satcache_eval.runner.recording import Recorder, join
from satcache_eval.transitions import TransitionRecorder


@dataclass(frozen=True)
class Recording:
    """`share` is that of the agents whose transitions are recorded."""

    folder: Path
    kinds: Sequence[str]
    policies: Sequence[str]
    share: float

    def watchers(self, policy: str, world: World, seed: int) -> list[Watcher]:
        paths = {kind: self._part(kind, policy, seed) for kind in self.kinds}
        watchers: list[Watcher] = []
        if path := paths.pop("transitions", None):
            watchers.append(TransitionRecorder(path, world, policy, seed, self.share))
        if paths:
            watchers.append(Recorder(paths, world, policy, seed))
        return watchers

    def join(self, seeds: Sequence[int]) -> None:
        episodes = [(policy, seed) for policy in self.policies for seed in seeds]
        join({kind: [self._part(kind, *episode) for episode in episodes] for kind in self.kinds}, self.folder)

    def _part(self, kind: str, policy: str, seed: int) -> Path:
        return self.folder / f"{kind}-{self.policies.index(policy)}-{seed}"
