"""This checkout beside an earlier commit, in processor time; and the memory of SIEVE on `starlink`. Linux only.

python benchmarks/release_speed.py [COMMIT]
"""

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from peer import Turns, peak_gb

ROOT = Path(__file__).parents[1]
RELEASE = "1393dde"
BENCHMARK = "benchmark leo_cdn --policies lru,tinylfu,starcdn,tuned_rule --jobs 1 --overwrite --out results"
USERS_LRU = f"{ROOT / 'examples/my_eviction.py'}:Lru"
OTHERS = {
    "soc_video": ("lru", "lru_per_request", "tuned_rule"),
    "leo_routing": ("ocr",),
    "uav_d2d": ("lru", "tuned_rule"),
    "d2d_social": ("lru", "lru_per_request", "tuned_rule"),
    "leo_coded": ("tuned_rule",),
}
EPISODES = """
import sys, time, satcache_env, satcache_eval
for line in sys.stdin:
    scenario, preset, name = line.rstrip("\\n").split(" ", 2)
    world, policy = satcache_eval.prepare(satcache_env.task(scenario, preset), name)
    started = time.process_time()
    satcache_eval.rollout(world, policy, 0)
    print(time.process_time() - started, flush=True)
"""


class Version:
    """The code in one folder, run in processes of its own."""

    def __init__(self, code: Path, scratch: Path, stack: ExitStack) -> None:
        path = os.pathsep.join(str(code / part) for part in ("", "agents", "evaluate", "train"))
        self.variables = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
        self.scratch = scratch
        pipe = subprocess.PIPE
        command = [sys.executable, "-c", EPISODES]
        worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=self.variables, cwd=scratch)
        self.worker = stack.enter_context(worker)

    def episode_s(self, scenario: str, policy: str, preset: str = "default") -> float:
        assert self.worker.stdin and self.worker.stdout
        print(scenario, preset, policy, file=self.worker.stdin, flush=True)
        return float(self.worker.stdout.readline())

    def benchmark_s(self, options: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "satcache_cli", *BENCHMARK.split(), *options.split()]
        subprocess.run(command, check=True, capture_output=True, env=self.variables, cwd=self.scratch)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(old: Version, new: Version) -> None:
    for version in (old, new):
        version.benchmark_s("--preset tiny --seeds 1")  # which compiles
    times = Turns({"old": partial(old.benchmark_s, "--seeds 2"), "new": partial(new.benchmark_s, "--seeds 2")}, 3, True)
    print(f"A benchmark of leo_cdn on two seeds: {times.ratio('new', 'old'):.2f} of {times.median('old'):.0f} s")

    measures = {
        "old": partial(old.episode_s, "leo_cdn", "lru"),
        "new": partial(new.episode_s, "leo_cdn", "lru"),
        "user's": partial(new.episode_s, "leo_cdn", USERS_LRU),
    }
    times = Turns(measures, rounds=3)
    for name in ("new", "user's"):
        print(
            f"An episode of leo_cdn under the {name} LRU: {times.ratio(name, 'old'):.2f} of the old one's", flush=True
        )

    for scenario, policies in OTHERS.items():
        for policy in policies:
            measures = {
                "old": partial(old.episode_s, scenario, policy),
                "new": partial(new.episode_s, scenario, policy),
            }
            print(f"An episode of {scenario} under {policy}: {Turns(measures, 5).ratio('new', 'old'):.2f}", flush=True)


@contextmanager
def versions(commit: str) -> Iterator[tuple[Version, Version]]:
    """That commit, and this checkout."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch / "old", filter="data")
        yield Version(scratch / "old", scratch, stack), Version(ROOT, scratch, stack)


def main(commit: str = RELEASE) -> None:
    with versions(commit) as (old, new):
        compare(old, new)
    episode = "import satcache_env as e, satcache_eval as v; "
    episode += "v.rollout(*v.prepare(e.task('leo_cdn', 'starlink'), 'sieve'), 0)"
    print(f"An episode of starlink under sieve takes {peak_gb([sys.executable, '-c', episode]):.2f} GB.")


if __name__ == "__main__":
    main(*sys.argv[1:])
