"""A command always ends, and says why if it has no results."""

import os
import resource
import signal
import subprocess
import sys

import pytest
from test_stopped_drivers import STUCK, wait_for

from satcache_env import SatCacheError
from satcache_eval import benchmark

ENDING = """
import os, sys

def make(contract):
    def act(observation, info):
        {}
    return act
"""
TINY = "soc_video --preset tiny --out out"
SWEEP = 'scenario = "soc_video"\npreset = "tiny"\nseeds = 1\npolicies = ["{}", "lru"]\nbound = false\n'
COMMAND = [sys.executable, "-m", "satcache_cli"]


@pytest.mark.parametrize(
    "line",
    [
        f"benchmark {TINY} --seeds 1 --jobs 1 --policies ending.py:make",
        pytest.param(f"benchmark {TINY} --seeds 2 --jobs 2 --policies ending.py:make", marks=pytest.mark.slow),
        f"render {TINY}.gif --policy ending.py:make",
    ],
)
def test_a_policy_that_exits_is_an_error_that_names_its_line(cli, write, line):
    write("ending.py", ENDING.format("sys.exit(0)"))
    status, _, error = cli(*line.split())
    assert status == 2 and "ending.py, line 6, called sys.exit(0)" in error


def test_a_file_that_parses_its_arguments_as_it_is_imported_is_an_error_in_python_too(write):
    script = write("script.py", "import argparse\nargparse.ArgumentParser().parse_args(['--help'])")
    with pytest.raises(SatCacheError, match=r"script\.py, line 2, called sys\.exit\(0\)"):
        benchmark("soc_video", [f"{script}:make"], preset="tiny")


@pytest.mark.parametrize(("ending", "cause"), [("sys.exit()", "sys.exit"), ("bytes(2**60)", "out of memory; make")])
def test_a_cell_that_ends_fails_alone(cli, write, cells_run_here, ending, cause):
    write("ending.py", ENDING.format(ending))
    status, output, _ = cli("sweep", write("sweep.toml", SWEEP.format("ending.py:make")))
    assert status == 1 and cause in output.partition("FAILED ending.py:make")[2] and "lru" in output


@pytest.mark.slow
def test_a_worker_that_dies_is_one_line(cli, write):
    write("ending.py", ENDING.format("os._exit(0)"))
    status, _, error = cli(*f"benchmark {TINY} --seeds 2 --jobs 2 --policies ending.py:make".split())
    assert status == 2 and "a worker process has died" in error


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_lack_of_memory_is_one_line(tmp_path):
    line = "benchmark soc_video --policies random --set candidates=1000000 --set satellites=64 --jobs 1"
    done = subprocess.run(
        COMMAND + line.split(),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert done.returncode == 2 and done.stderr.startswith("error: out of memory") and done.stderr.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", [f"train {TINY} --agent mappo --steps 4 --set agent.parallel_worlds=2", "sweep sweep.toml"]
)
def test_a_command_ends_on_a_machine_with_no_programs_on_its_path(tmp_path, write, line):
    write("sweep.toml", SWEEP.format("fifo"))
    subprocess.run(
        [*COMMAND, *line.split(), "--jobs=2"], cwd=tmp_path, env=os.environ | {"PATH": ""}, timeout=300, check=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"benchmark {TINY} --policies stuck.py:make", "Stopped. Nothing was replaced.\n"),
        (
            "sweep sweep.toml --overwrite --out out",
            "Stopped. Finished work is kept. To go on: satcache sweep sweep.toml --out out --jobs=2 --update\n",
        ),
    ],
    ids=["benchmark", "sweep"],
)
def test_ctrl_c_says_what_became_of_the_work(tmp_path, write, line, said):
    write("stuck.py", STUCK.format(folder=str(tmp_path)))
    write("sweep.toml", SWEEP.format("stuck.py:make"))
    command = [*COMMAND, *line.split(), "--jobs=2"]

    def as_in_a_terminal():
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as driver:
        assert wait_for(lambda: len(list(tmp_path.glob("*.pid"))) >= (2 if "benchmark" in line else 1))
        os.killpg(driver.pid, signal.SIGINT)
        assert said in driver.communicate(timeout=60)[1] and driver.returncode == 130
