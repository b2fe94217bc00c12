"""Loading a CSV trace of 10 million rows, beside one of a million and beside pyarrow's bare reader."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from peer import Turns, peak_gb

from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.readers.traces.trace import read_trace


def write_trace(path: Path, rows: int) -> Path:
    """Shaped like MovieLens's ratings.csv, and like it not in time order."""
    rng = np.random.default_rng(0)
    columns = {
        "userId": np.sort(rng.integers(rows // 150, size=rows)),
        "movieId": rng.choice(50_000, rows, p=mandelbrot_zipf(50_000, 0.8)),
        "rating": rng.integers(1, 11, rows) / 2,
        "timestamp": rng.integers(10**9, 17 * 10**8, rows),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path


def seconds(read: Callable[[Path], object], path: Path) -> float:
    path.touch()  # or SatCache would remember it
    started = time.perf_counter()
    read(path)
    return time.perf_counter() - started


def seconds_in_a_new_process(path: Path, warm_up: Path) -> float:
    """In one process, the small load reuses memory that the large one left. Here both pay for fresh memory."""
    code = "import sys, time, pyarrow; from satcache_env.demand.trace import read_trace; pyarrow.set_cpu_count(2); "
    code += "read_trace(sys.argv[1]); t = time.perf_counter(); read_trace(sys.argv[2]); print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code, warm_up, path]))


def main() -> None:
    pa.set_cpu_count(2)
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (write_trace(Path(folder, f"{rows}.csv"), rows) for rows in (10**4, 10**6, 10**7))
        readers = {"small": (read_trace, small), "large": (read_trace, large), "bare": (pyarrow.csv.read_csv, large)}
        times = Turns({name: partial(seconds, *pair) for name, pair in readers.items()}, rounds=5)
        paths = {"small": small, "large": large}
        fresh = Turns({name: partial(seconds_in_a_new_process, path, tiny) for name, path in paths.items()}, rounds=5)
        peak = peak_gb([sys.executable, "-m", "satcache_cli", "inspect", str(large)])
    print(f"10 million rows take {times.median('large'):.2f} s and {peak:.2f} GB")
    print(f"That is {times.ratio('large', 'small'):.1f} times a million rows,")
    print(f"or {fresh.ratio('large', 'small'):.1f} times with each load in a new process,")
    print(f"and {times.ratio('large', 'bare'):.1f} times pyarrow's read_csv")


if __name__ == "__main__":
    main()
