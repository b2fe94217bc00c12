"""Loading a web server's access log of 10 million lines, beside one of a million."""

import sys
import tempfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from peer import Turns, peak_gb
from trace_speed import seconds_in_a_new_process

from satcache_env.demand.zipf import mandelbrot_zipf

A_SECOND = 20  # requests


def write_log(path: Path, lines: int) -> Path:
    rng = np.random.default_rng(0)
    items = rng.choice(50_000, (lines // A_SECOND, A_SECOND), p=mandelbrot_zipf(50_000, 0.8))
    with path.open("w") as file:
        for second, (asked, hosts) in enumerate(zip(items, rng.integers(20_000, size=items.shape), strict=True)):
            time = datetime.fromtimestamp(16 * 10**8 + second, UTC).strftime("%d/%b/%Y:%H:%M:%S %z")
            for item, host in zip(asked.tolist(), hosts.tolist(), strict=True):
                file.write(f'host{host}.example.org - - [{time}] "GET /media/{item}.gif HTTP/1.1" 200 {item + 900}\n')
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tiny, small, large = (write_log(Path(folder, f"{lines}.log"), lines) for lines in (10**4, 10**6, 10**7))
        paths = {"small": small, "large": large}
        times = Turns({name: partial(seconds_in_a_new_process, path, tiny) for name, path in paths.items()}, 3, True)
        peak = peak_gb([sys.executable, "-m", "satcache_cli", "inspect", str(large)])
    print(f"10 million lines take {times.median('large'):.1f} s and {peak:.2f} GB.")
    print(f"That is {times.ratio('large', 'small'):.1f} times as long as a million.")


if __name__ == "__main__":
    main()
