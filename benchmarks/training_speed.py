"""mappo on leo_cdn in two worlds at once, beside an earlier commit: its steps a second, and what it learns.

python benchmarks/training_speed.py [COMMIT]

It needs two idle cores. Each version trains for its default number of steps, with three training seeds in turn.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from release_speed import RELEASE, Version, versions

from satcache_eval import benchmark
from satcache_eval.figures.series import read_run
from satcache_eval.statistics import difference_over_runs

TRAINING_SEEDS = range(3)
OPTIONS = {"old": "", "new": "--set agent.parallel_worlds=2"}


def trained(version: Version, name: str, options: str) -> tuple[Path, float]:
    """The run's folder, and the steps a second of the whole command, with its start and its validation."""
    folder = version.scratch / name
    command = [sys.executable, "-m", "satcache_cli", "train", "leo_cdn", "--agent", "mappo", "--out", str(folder)]
    started = time.perf_counter()
    subprocess.run(
        [*command, *options.split()], check=True, capture_output=True, env=version.variables, cwd=version.scratch
    )
    return folder, read_run(folder).log[-1]["step"] / (time.perf_counter() - started)


def main(commit: str = RELEASE) -> None:
    with versions(commit) as both:
        by_name = dict(zip(OPTIONS, both, strict=True))
        for name, version in by_name.items():
            trained(version, f"{name}-compiling", f"{OPTIONS[name]} --preset tiny --steps 50")
        folders = {}
        whole = []
        learning = []
        for seed in TRAINING_SEEDS:
            rates = {}
            before_validation = {}
            for name, version in by_name.items():
                folder, rates[name] = trained(version, f"{name}{seed}", f"{OPTIONS[name]} --seed {seed}")
                folders[f"{name}{seed}"] = folder
                first = read_run(folder).log[0]
                before_validation[name] = first["step"] / first["seconds"]
            whole.append(rates["new"] / rates["old"])
            learning.append(before_validation["new"] / before_validation["old"])
            print(
                f"Seed {seed}: {learning[-1]:.2f} while training, and {whole[-1]:.2f} over the whole command",
                flush=True,
            )
        print(
            f"Steps a second: {np.median(learning):.2f} times the old while training, and {np.median(whole):.2f} in all"
        )
        results = benchmark("leo_cdn", folders, seeds=5, bound=False)
    delays = {name: np.array([results.values(f"{name}{seed}") for seed in TRAINING_SEEDS]) for name in OPTIONS}
    for name, runs in delays.items():
        print(f"The {name} runs have delay_ms {', '.join(f'{run.mean():.2f}' for run in runs)}")
    print(f"New less old: {difference_over_runs(delays['new'], delays['old']).text('+.2f')} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
