"""Two ranges of seeds that never meet: one for benchmarks, and one for everything that learns or tunes."""

import secrets
from typing import Any, Literal

import numpy as np

from satcache_env.errors import SatCacheError

FIRST_TRAINING_SEED = 2**32  # benchmarks use the seeds below it

Purpose = Literal["training", "validation", "tuning", "next episode", "policy", "pops", "recording", "wrappers"]


def checked_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise SatCacheError(f"a seed must be a whole number of at least 0, not {seed!r}")
    return int(seed)


def derived_seed(purpose: Purpose, *numbers: int) -> int:
    """A seed in the training range, fixed by its purpose and the numbers."""
    entropy = [int.from_bytes(purpose.encode(), "little"), len(numbers), *numbers]
    return FIRST_TRAINING_SEED + int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> np.uint64(2))


def next_seed(last: int | None) -> int:
    """That of an episode for which none is given. It follows from the last one, if there was one."""
    return derived_seed("next episode", secrets.randbits(64) if last is None else last)
