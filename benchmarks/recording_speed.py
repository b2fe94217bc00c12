"""The time and memory of a benchmark that records 10 million requests, beside one that records nothing."""

import sys
import tempfile
import time
from pathlib import Path

import pyarrow.parquet
from peer import peak_gb

COMMAND = "-m satcache_cli benchmark soc_video --preset paper --policies random --seeds 1 --jobs 1 --overwrite"
SIZE = "--set max_cycles=500 --set requests_per_slot=20000 --set warmup_share=0 --set videos=2000"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peak_gb([sys.executable, *COMMAND.split(), "--set", "max_cycles=5", "--out", folder])  # compiles the step
        found = []
        for record in ("", "steps,agents,requests"):
            started = time.perf_counter()
            peak = peak_gb([sys.executable, *f"{COMMAND} {SIZE} --record={record}".split(), "--out", folder])
            found.append((peak, time.perf_counter() - started))
        rows = pyarrow.parquet.read_metadata(Path(folder, "requests.parquet")).num_rows
    print(f"Recording {rows:,} requests takes {found[1][0]:.2f} GB, against {found[0][0]:.2f} GB with no recording,")
    print(f"and {found[1][1] / found[0][1]:.1f} times as long.")


if __name__ == "__main__":
    main()
