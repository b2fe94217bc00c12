"""Seeds for the copies of an environment that a library makes from one factory, in whatever processes it makes them."""

import os
import weakref
from typing import Any

from satcache_env.core.seeds import derived_seed


class CopySeeds:
    """Gives a new training seed at each call. A pickled or forked duplicate gives seeds of its own, not these again."""

    def __init__(self, *lineage: int) -> None:
        self.lineage = lineage
        self.made = 0
        self.duplicates = 0
        _ALL.add(self)

    def __call__(self) -> int:
        self.made += 1
        return derived_seed("training", *self.lineage, self.made - 1)

    def __reduce__(self) -> tuple[Any, ...]:
        self.duplicates += 1
        return CopySeeds, (*self.lineage, self.duplicates)


def _before_fork() -> None:
    for seeds in _ALL:
        seeds.duplicates += 1


def _in_child() -> None:
    for seeds in _ALL:
        seeds.lineage = (*seeds.lineage, seeds.duplicates)
        seeds.made = 0
        seeds.duplicates = 0


_ALL: weakref.WeakSet[CopySeeds] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
