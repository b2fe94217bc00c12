"""A benchmark's recordings. Each episode writes parts of its own, which are joined at the end."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from satcache_env import Array, World
from satcache_eval.runner.play import Watcher
from satcache_eval.runner.recording import Recorder, join
from satcache_eval.transitions import TransitionRecorder


@dataclass
class _Recorders(Watcher):
    outcomes: Recorder | None = None
    transitions: TransitionRecorder | None = None

    def after_reset(self) -> None:
        if self.transitions:
            self.transitions.look()

    def after_step(self, rewards: Array) -> None:
        if self.transitions:
            self.transitions(rewards)
        if self.outcomes:
            self.outcomes(rewards)


@dataclass(frozen=True)
class Recording:
    """`share` is that of the agents whose transitions are recorded."""

    folder: Path
    kinds: Sequence[str]
    policies: Sequence[str]
    share: float

    @contextmanager
    def watching(self, policy: str, world: World, seed: int) -> Iterator[Watcher]:
        paths = {kind: self._part(kind, policy, seed) for kind in self.kinds}
        recorders = _Recorders()
        with ExitStack() as stack:
            if path := paths.pop("transitions", None):
                recorders.transitions = TransitionRecorder(path, world, policy, seed, self.share)
                stack.enter_context(closing(recorders.transitions))
            if paths:
                recorders.outcomes = stack.enter_context(closing(Recorder(paths, world, policy, seed)))
            yield recorders

    def join(self, seeds: Sequence[int]) -> None:
        episodes = [(policy, seed) for policy in self.policies for seed in seeds]
        join({kind: [self._part(kind, *episode) for episode in episodes] for kind in self.kinds}, self.folder)

    def _part(self, kind: str, policy: str, seed: int) -> Path:
        return self.folder / f"{kind}-{self.policies.index(policy)}-{seed}"
