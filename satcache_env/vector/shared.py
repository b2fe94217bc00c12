"""The arrays of a vector's steps, in memory that its helper processes share.

There are several pages, each with room for one step's results. A page is handed to the caller as it is, and is not
written to again while any array or view on it is alive. So while a caller keeps few steps, nothing need be copied.
Gymnasium's `AsyncVectorEnv` copies them and pickles the infos, which on two cores is no faster than one process.
"""

import math
import mmap
import os
import tempfile
import weakref

import numpy as np

from satcache_env.core.arrays import Array

PAGES = 4
SPARE = PAGES  # one more page, which is never handed out
ALIGNMENT = 64

Layout = dict[str, tuple[tuple[int, ...], np.dtype]]


class Pages:
    def __init__(self, layout: Layout, descriptor: int | None = None) -> None:
        """New memory, or with the `descriptor` of another process's, the same."""
        self.layout = layout
        self._offsets = {}
        self._size = 0
        for key, (shape, kind) in layout.items():
            self._offsets[key] = self._size
            self._size += -(-math.prod(shape) * kind.itemsize // ALIGNMENT) * ALIGNMENT
        self.descriptor = _unnamed_file(self._size * (PAGES + 1)) if descriptor is None else descriptor
        weakref.finalize(self, os.close, self.descriptor)
        self._memory = mmap.mmap(self.descriptor, self._size * (PAGES + 1))
        self._roots: dict[int, weakref.ref[Array]] = {}
        self._retired: set[int] = set()
        _ALL.add(self)

    def free(self) -> int:
        """A page of which nothing is held, or else `SPARE`."""
        return min(set(range(PAGES)) - self._held() - self._retired, default=SPARE)

    def arrays(self, page: int) -> dict[str, Array]:
        root = np.frombuffer(self._memory, np.uint8, self._size, page * self._size)
        self._roots[page] = weakref.ref(root)  # every view of these arrays keeps the root alive
        return {key: np.ndarray(*form, root, self._offsets[key]) for key, form in self.layout.items()}

    def retire_held(self) -> None:
        self._retired |= self._held()

    def _held(self) -> set[int]:
        return {page for page, root in self._roots.items() if root() is not None}


def _unnamed_file(size: int) -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("satcache")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor


def _before_fork() -> None:
    """A forked child goes on seeing the pages that are held now, and we cannot tell when it lets go of them."""
    for pages in _ALL:
        pages.retire_held()


_ALL: weakref.WeakSet[Pages] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)
