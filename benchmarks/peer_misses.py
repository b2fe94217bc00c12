"""libCacheSim's misses on a trace with heavy-tailed sizes, to which test_classic.py holds the classic caches."""

import tempfile
from pathlib import Path

import numpy as np

from satcache_env import Array

CAPACITIES = (300, 2000, 10_000, 40_000)
ALGORITHMS = ("FIFO", "LRU", "LFU", "ARC", "Sieve", "S3FIFO", "GDSF")


def heavy_tailed_trace() -> tuple[Array, Array]:
    """60,000 requests by Zipf's law, and the Pareto sizes of their 3,000 items."""
    rng = np.random.RandomState(0)  # whose streams never change
    sizes = np.minimum(np.ceil(10 * rng.pareto(1.1, 3000)), 100_000).astype(int)
    law = 1 / np.arange(1, len(sizes) + 1) ** 0.8
    return rng.choice(len(sizes), 60_000, p=law / law.sum()), sizes


def main() -> None:
    import libcachesim  # which the test does without

    items, sizes = heavy_tailed_trace()
    rows = np.zeros(len(items), [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    rows["id"] = items + 1
    rows["size"] = sizes[items]
    rows["next"] = -1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sizes.oracleGeneral")
        path.write_bytes(rows.tobytes())
        for name in ALGORITHMS:
            misses = []
            for capacity in CAPACITIES:
                reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
                miss_ratio, _ = getattr(libcachesim, name)(capacity, hashpower=16).process_trace(reader)
                misses.append(round(miss_ratio * len(items)))
            print(f'"{name.lower()}": {tuple(misses)},')


if __name__ == "__main__":
    main()
