"""A replay buffer of transitions, each a dict of arrays whose shapes may vary."""

import numpy as np

from satcache_env.core.arrays import Array

Transition = dict[str, Array]

MAX_BYTES = 600 << 20  # the oldest transitions go early if need be, so that large settings still train in 2 GB


class Replay:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.transitions: list[Transition] = []  # oldest first
        self.bytes = 0

    def __len__(self) -> int:
        return len(self.transitions)

    def add(self, transition: Transition) -> None:
        self.transitions.append({key: np.ascontiguousarray(value) for key, value in transition.items()})
        self.bytes += _bytes(transition)
        while len(self) > self.capacity or (self.bytes > MAX_BYTES and len(self) > 1):
            self.bytes -= _bytes(self.transitions.pop(0))

    def sample(self, rng: np.random.Generator, count: int) -> list[Transition]:
        return [self.transitions[i] for i in rng.integers(len(self), size=count)]

    def state(self) -> dict[str, Array]:
        return {f"{i}/{key}": value for i, one in enumerate(self.transitions) for key, value in one.items()}

    def restore(self, state: dict[str, Array]) -> None:
        found: dict[int, Transition] = {}
        for name, value in state.items():
            index, key = name.split("/")
            found.setdefault(int(index), {})[key] = value
        self.transitions, self.bytes = [], 0
        for position in sorted(found):
            self.add(found[position])


def _bytes(transition: Transition) -> int:
    return sum(value.nbytes for value in transition.values())
