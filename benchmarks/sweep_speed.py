"""The processor time of a sweep of four policies on leo_cdn, against that of the same benchmark. Linux only."""

import tempfile
from functools import partial
from pathlib import Path

from peer import Turns, processor_s

POLICIES = ["lru", "second_hit", "sieve", "tuned_rule"]
SEEDS = 2
SLOTS = 720


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sweep.toml")
        file.write_text(f'scenario = "leo_cdn"\npolicies = {POLICIES}\nseeds = {SEEDS}\nsettings.max_cycles = {SLOTS}')
        options = f"--policies {','.join(POLICIES)} --seeds {SEEDS} --set max_cycles={SLOTS}".split()
        measures = {
            "benchmark": partial(processor_s, "benchmark", "leo_cdn", *options),
            "sweep": partial(processor_s, "sweep", str(file)),
        }
        times = Turns(measures, rounds=3)
    ratio = times.ratio("sweep", "benchmark")
    print(
        f"The benchmark takes {times.median('benchmark'):.0f} processor seconds, and the sweep {ratio:.2f} times that."
    )


if __name__ == "__main__":
    main()
