"""What the speed benchmarks share. Their yardstick, libCacheSim, is GPL, so it is only ever run beside SatCache."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import libcachesim
import numpy as np

from satcache_env.demand.zipf import mandelbrot_zipf

REQUESTS, ITEMS, CAPACITY = 3_000_000, 100_000, 1000


def peer_rate() -> float:
    """Requests a second of `process_trace` on Zipf(0.8), read from its binary trace format."""
    rows = np.zeros(REQUESTS, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    rows["id"] = np.random.default_rng(0).choice(ITEMS, REQUESTS, p=mandelbrot_zipf(ITEMS, 0.8)) + 1
    rows["size"], rows["next"] = 1, -1
    with tempfile.TemporaryDirectory() as folder:
        rows.tofile(path := Path(folder, "zipf.oracleGeneral"))
        reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        cache = libcachesim.LRU(CAPACITY, hashpower=16)
        started = time.perf_counter()
        cache.process_trace(reader)
        return REQUESTS / (time.perf_counter() - started)


def in_turns(measures: dict[str, Callable[[], float]], rounds: int = 7, warm: bool = False) -> dict[str, float]:
    """The median of each measure. They take turns, so that a busy moment slows all alike. A first round warms up."""
    results = [{name: measure() for name, measure in measures.items()} for _ in range(rounds + (not warm))][-rounds:]
    return {name: median(result[name] for result in results) for name in measures}


def peak_gb(command: list[str]) -> float:
    """The most resident memory that a command takes, on Linux. A small process starts it, as it inherits that peak."""
    code = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    code += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    return int(subprocess.check_output([sys.executable, "-c", code, *command])) * 1024 / 1e9
