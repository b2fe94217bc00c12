"""Encode a file with a random linear code, spread it over R caches, and rebuild it byte for byte.

python examples/code_a_file.py FILE REBUILT_FILE
"""

import math
import sys
from pathlib import Path

import numpy as np

from satcache_env.errors import require_extra
from satcache_env.scenarios.leo_coded.coding import rank_chances
from satcache_env.scenarios.leo_coded.config import Config

require_extra("coding", "galois")
import galois  # noqa: E402

K = 8
R = 3
FIELD = galois.GF(2**8)


def encode(data: bytes, count: int, rng: np.random.Generator) -> galois.FieldArray:
    """Coded blocks, one a row: K coefficients, then that mixture of the file's K parts."""
    parts = FIELD(np.frombuffer(data.ljust(math.ceil(len(data) / K) * K, b"\0"), np.uint8).reshape(K, -1))
    coefficients = FIELD.Random((count, K), seed=rng)
    return FIELD(np.hstack([coefficients, coefficients @ parts]))


def decode(blocks: galois.FieldArray, length: int) -> bytes | None:
    """None if the blocks do not span all K parts."""
    reduced = blocks.row_reduce(ncols=K)[:K]
    return reduced[:, K:].tobytes()[:length] if np.array_equal(reduced[:, :K], FIELD.Identity(K)) else None


def main(source: Path, target: Path) -> None:
    if target.exists() or not source.is_file():
        sys.exit(f"error: {source} must be a file, and {target} must not exist yet")
    data = source.read_bytes()
    rng = np.random.default_rng(0)
    each = math.ceil(K / R)
    caches = [encode(data, each, rng) for _ in range(R)]
    print(f"{R} caches hold {each} blocks each, of {caches[0].shape[1]:,} bytes, {K} of them coefficients")
    print(f"One cache alone rebuilds the file: {decode(caches[0], len(data)) is not None}")
    rebuilt = decode(FIELD(np.vstack(caches)), len(data))
    print(f"All together do: {rebuilt == data}")
    if rebuilt is not None:
        target.write_bytes(rebuilt)

    trials = 1000
    failed = sum(decode(encode(b"12345678", K, rng), K) is None for _ in range(trials))
    modelled = 1 - rank_chances(Config(code="rlnc", blocks=K))[K, K]
    print(f"Just {K} blocks failed to decode {failed} times in {trials:,}; the model expects {trials * modelled:.1f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
