"""A command that is stopped by a signal leaves no worker running, and no hidden files for ever."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import contents

pytestmark = pytest.mark.slow

STUCK = """
import os, pathlib, time

def make(contract):
    def act(observation, info):
        pathlib.Path({folder!r}, f"{{os.getpid()}}.pid").touch()
        time.sleep(600)
    return act
"""
SWEEP = 'scenario = "soc_video"\npreset = "tiny"\nseeds = 1\npolicies = ["stuck.py:make"]\ngrid.users = [50, 60]\n'
BENCHMARK = "benchmark soc_video --preset tiny --seeds 2 --record requests --policies"
LINES = {"sweep": "sweep sweep.toml", "benchmark": f"{BENCHMARK} stuck.py:make"}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def is_running(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.fixture
def stop(tmp_path, write):
    """Starts a command, and signals its driver alone once two workers are busy. Gives its status and those workers."""
    write("stuck.py", STUCK.format(folder=str(tmp_path)))
    write("sweep.toml", SWEEP)

    def workers():
        return [int(path.stem) for path in tmp_path.glob("*.pid")]

    def run(line, number):
        with subprocess.Popen(
            [sys.executable, "-m", "satcache_cli", *line.split(), "--jobs=2"], cwd=tmp_path
        ) as driver:
            wait_for(lambda: len(workers()) == 2 or driver.poll() is not None)
            driver.send_signal(number)
        assert len(workers()) == 2
        return driver.returncode, workers()

    yield run
    for worker in filter(is_running, workers()):
        os.kill(worker, signal.SIGKILL)


def hidden(folder):
    return [path for path in folder.rglob(".*") if path.name != ".lock"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("command", LINES)
def test_workers_end_with_their_driver(stop, command, number):
    status, workers = stop(LINES[command], number)
    assert wait_for(lambda: not any(map(is_running, workers)), 20)
    assert status == (128 + number if number == signal.SIGTERM else -number)


def test_a_terminated_recording_leaves_the_old_one_and_nothing_else(stop, cli, tmp_path):
    cli(*BENCHMARK.split(), "lru", "--jobs=1", "--out=out")
    before = contents(tmp_path / "out")
    stop(f"{LINES['benchmark']} --out out --overwrite", signal.SIGTERM)
    assert contents(tmp_path / "out") == before and hidden(tmp_path / "out") == []


@pytest.mark.parametrize("out", ["--out=runs/mine", ""])
def test_the_next_run_clears_up_after_a_killed_recording(stop, cli, tmp_path, out):
    stop(f"{LINES['benchmark']} {out}", signal.SIGKILL)
    assert hidden(tmp_path / "runs")
    assert cli(*f"{BENCHMARK} lru --jobs=1 {out}".split())[0] == 0 and hidden(tmp_path / "runs") == []
