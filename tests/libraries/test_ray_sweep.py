"""A sweep on a two-node Ray cluster on 127.0.0.1, one of whose nodes is stopped partway."""

import threading
import time

import pytest

from satcache_train import suite
from satcache_train.sweep import sweep

POLICY = """
import os, pathlib, time
from satcache_agents.baselines.simple import Random

class Waits(Random):
    '''On the second node it says that it has begun, and waits to be stopped.

    On the head it holds the only core until then, or Ray might run every one of these short cells there.
    '''
    def reset(self, seed):
        super().reset(seed)
        if begun := os.environ.get("SECOND_NODE"):
            pathlib.Path(begun).touch()
            time.sleep(600)
        elif stopped := os.environ.get("HEAD_NODE"):
            while not os.path.exists(stopped):
                time.sleep(0.1)
"""
SWEEP = """
scenario = "soc_video"
preset = "tiny"
policies = ["policy.py:Waits", "lru"]
learners = ["maddpg"]
training_seeds = 1
seeds = 2
settings.trace = "trace.txt"
grid.capacity_mb = [6, 9, 12]
agent.steps = 120
"""


def test_a_cluster_gives_the_local_table_when_a_node_is_stopped_partway(write, tmp_path):
    cluster_utils = pytest.importorskip("ray.cluster_utils", reason="`make test-libraries` runs this")
    inputs = write("policy.py", POLICY), write("trace.txt", "\n".join(str(i * i % 97) for i in range(2400)))
    file, begun, stopped = write("sweep.toml", SWEEP), tmp_path / "begun", tmp_path / "stopped"
    local = sweep(file, tmp_path / "local")

    node = {"node_ip_address": "127.0.0.1", "object_store_memory": 100 << 20}
    head = {"num_cpus": 1, "include_dashboard": False, "env_vars": {"HEAD_NODE": str(stopped)}}
    cluster = cluster_utils.Cluster(initialize_head=True, head_node_args=node | head)
    try:
        second = cluster.add_node(num_cpus=2, env_vars={"SECOND_NODE": str(begun)}, **node)

        def stop_it():
            deadline = time.monotonic() + 120
            while not begun.exists() and time.monotonic() < deadline:
                time.sleep(0.1)
            for path in inputs:  # the cells that run from here on cannot have read the driver's disk
                path.unlink()
            try:
                cluster.remove_node(second, allow_graceful=False)
            finally:
                stopped.touch()

        stopper = threading.Thread(target=stop_it, daemon=True)
        stopper.start()
        remote = sweep(file, tmp_path / "ray", backend="ray", address=cluster.address)
        stopper.join()
    finally:
        cluster.shutdown()
    assert begun.exists(), "no cell went to the second node while the head was busy"
    assert not remote.failures and len(remote.rows) == 24
    assert (remote.folder / "results.csv").read_text() == (local.folder / "results.csv").read_text()


KILLED = """
import os, signal
from satcache_agents import register_policy
from satcache_agents.baselines.simple import Random

class Killed(Random):
    def reset(self, seed):
        with open({marks!r}, "a") as file:
            file.write("x")
        os.kill(os.getpid(), signal.SIGKILL)

register_policy("killed", Killed)
register_policy("sound", Random)
"""


def test_a_plug_ins_cell_that_is_killed_every_time_fails_after_four_attempts(write, tmp_path, registries):
    pytest.importorskip("ray", reason="`make test-libraries` runs this")
    write("mine.py", KILLED.format(marks=str(tmp_path / "marks")))
    grid = "scenario: soc_video\npreset: tiny\nplugins: [mine.py]\npolicies: [killed, sound]\nseeds: 1"
    swept = sweep(write("grid.yaml", grid), tmp_path / "out", backend="ray", jobs=1)
    assert swept.failures == {"killed": "its worker died 4 times, perhaps out of memory"}
    assert (tmp_path / "marks").read_text() == "xxxx" and [row["policy"] for row in swept.rows] == ["sound", "bound"]


def test_a_suite_on_ray_gives_the_local_scores(tmp_path):
    pytest.importorskip("ray", reason="`make test-libraries` runs this")
    part = {"learners": "mappo", "tasks": "leo_coded", "training_seeds": 1, "seeds": 2, "jobs": 1}
    local, remote = (suite("quick", tmp_path / name, backend=name, **part).folder for name in ("local", "ray"))
    assert (remote / "aggregate.csv").read_text() == (local / "aggregate.csv").read_text()
