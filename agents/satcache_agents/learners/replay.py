"""Replay buffers."""

import numpy as np

from satcache_env.core.arrays import Array

Transition = dict[str, Array]

MAX_BYTES = 600 << 20  # the oldest transitions go early if need be, so that large settings still train in 2 GB


class Replay:
    """A few large transitions, each a dict of arrays whose shapes may vary.

    Args:
        capacity: How many to keep. The oldest go first.
    """

    most_bytes = MAX_BYTES

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.transitions: list[Transition] = []  # oldest first
        self.bytes = 0

    def __len__(self) -> int:
        return len(self.transitions)

    def add(self, transition: Transition) -> None:
        """Keep one more, as a dict of arrays."""
        self.transitions.append({key: np.ascontiguousarray(value) for key, value in transition.items()})
        self.bytes += _bytes(transition)
        while len(self) > self.capacity or (self.bytes > MAX_BYTES and len(self) > 1):
            self.bytes -= _bytes(self.transitions.pop(0))

    def sample(self, rng: np.random.Generator, count: int) -> list[Transition]:
        """Draw so many at random, with replacement."""
        return [self.transitions[i] for i in rng.integers(len(self), size=count)]

    def take_all(self) -> list[Transition]:
        """Empty it, and return what it held, oldest first."""
        taken = self.transitions
        self.transitions = []
        self.bytes = 0
        return taken

    def state(self) -> dict[str, Array]:
        return {f"{i}/{key}": value for i, one in enumerate(self.transitions) for key, value in one.items()}

    def restore(self, state: dict[str, Array]) -> None:
        found: dict[int, Transition] = {}
        for name, value in state.items():
            index, key = name.split("/", 1)
            found.setdefault(int(index), {})[key] = value
        self.transitions = []
        self.bytes = 0
        for position in sorted(found):
            self.add(found[position])


class RowReplay:
    """Many small transitions of one shape, as a ring of rows."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.added = 0
        self.columns: dict[str, Array] = {}

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, **rows: Array) -> None:
        count = len(next(iter(rows.values())))
        places = np.arange(self.added, self.added + count) % self.capacity
        for key, values in rows.items():
            if key not in self.columns:
                self.columns[key] = np.zeros((self.capacity, *values.shape[1:]), values.dtype)
            self.columns[key][places] = values
        self.added += count

    def sample(self, rng: np.random.Generator, count: int) -> Transition:
        places = rng.integers(len(self), size=count)
        return {key: column[places] for key, column in self.columns.items()}

    def state(self) -> dict[str, Array]:
        return {key: column[: len(self)] for key, column in self.columns.items()} | {"added": np.array([self.added])}

    def restore(self, state: dict[str, Array]) -> None:
        self.columns = {}
        self.added = 0
        if columns := {key: rows for key, rows in state.items() if key != "added"}:
            self.add(**columns)
        self.added = int(state["added"][0])


def _bytes(transition: Transition) -> int:
    return sum(value.nbytes for value in transition.values())
