"""The processor time of `explain` against that of the same benchmark, and its memory against the seeds. Linux only."""

import sys
import tempfile
from functools import partial

from peer import Turns, peak_gb, processor_s

CASES = {
    "uav_relief": "uav_relief --policies tuned_rule,mappo",
    "uav_relief, with two quick rules and no bound": "uav_relief --policies busiest,tuned_rule --no-bound",
    "leo_cdn": "leo_cdn --preset day --policies lru,second_hit --seeds 2 --no-bound",
}
SEEDS = 10, 200


def times() -> None:
    for name, options in CASES.items():
        measures = {command: partial(processor_s, command, *options.split()) for command in ("benchmark", "explain")}
        turns = Turns(measures, rounds=1 if name == "leo_cdn" else 3)
        ratio = turns.ratio("explain", "benchmark")
        print(f"{name}: explain takes {ratio:.2f} times the benchmark's {turns.median('benchmark'):.1f} s", flush=True)


def memory() -> None:
    peaks_gb = []
    for seeds in SEEDS:
        with tempfile.TemporaryDirectory() as out:
            options = f"explain uav_relief --policies busiest,tuned_rule --no-bound --jobs 1 --seeds {seeds}"
            peaks_gb.append(peak_gb([sys.executable, "-m", "satcache_cli", *options.split(), "--out", out]))
    few_gb, many_gb = peaks_gb
    print(f"With {SEEDS[1]} seeds it peaks at {many_gb / few_gb:.2f} times the {few_gb:.2f} GB of {SEEDS[0]}")


if __name__ == "__main__":
    times()
    memory()
