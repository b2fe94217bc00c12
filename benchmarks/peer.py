"""What the speed benchmarks share. Their yardstick, libCacheSim, is GPL, so it is only ever run beside SatCache."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from statistics import median

import libcachesim
import numpy as np

from satcache_env.demand.zipf import mandelbrot_zipf

REQUESTS = 3_000_000
ITEMS = 100_000
CAPACITY = 1000


@cache
def _peer_trace() -> bytes:
    rows = np.zeros(REQUESTS, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    rows["id"] = np.random.default_rng(0).choice(ITEMS, REQUESTS, p=mandelbrot_zipf(ITEMS, 0.8)) + 1
    rows["size"] = 1
    rows["next"] = -1
    return rows.tobytes()


def peer_rate() -> float:
    """Requests a second of `process_trace` on Zipf(0.8), read from its binary trace format."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "zipf.oracleGeneral")).write_bytes(_peer_trace())
        reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        lru = libcachesim.LRU(CAPACITY, hashpower=16)
        started = time.perf_counter()
        lru.process_trace(reader)
        return REQUESTS / (time.perf_counter() - started)


class Turns:
    """Measures that take turns. A ratio is taken within each round, as a shared machine's speed drifts between them."""

    def __init__(self, measures: Mapping[str, Callable[[], float]], rounds: int, warm: bool = False) -> None:
        """Unless they are `warm`, one more round comes first, and does not count."""
        results = [{name: measure() for name, measure in measures.items()} for _ in range(rounds + (not warm))]
        self.rounds = results[-rounds:]

    def median(self, name: str) -> float:
        return median(one[name] for one in self.rounds)

    def ratio(self, name: str, to: str) -> float:
        return median(one[name] / one[to] for one in self.rounds)


def peak_gb(command: list[str]) -> float:
    """The most resident memory that a command takes, on Linux. A small process starts it, as it inherits that peak."""
    code = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    code += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    return int(subprocess.check_output([sys.executable, "-c", code, *command])) * 1024 / 1e9


def processor_s(*arguments: str) -> float:
    """Of a `satcache` command and its workers, on Linux."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            [sys.executable, "-m", "satcache_cli", *arguments, "--out", out], check=True, capture_output=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
