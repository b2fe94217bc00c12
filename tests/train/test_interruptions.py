"""A run is never lost: not to Ctrl-C, SIGKILL, a full disk or divergence."""

import errno
import os
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import run

from satcache_agents.checkpoint import read_arrays
from satcache_agents.learners.maddpg.algorithm import Maddpg
from satcache_env import SatCacheError
from satcache_eval import benchmark
from satcache_train import train
from satcache_train.monitor import Monitor

KILLS = int(os.environ.get("SATCACHE_TEST_KILLS", 2))
BRIEF = {"preset": "tiny", "steps": 40, "agent_settings": {"eval_every": 20, "eval_episodes": 1}}


def assert_same_state(*folders):
    for name in ("resume.safetensors", "best/weights.safetensors"):
        np.testing.assert_equal(*(read_arrays(folder / name)[0] for folder in folders))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "agent"),
    [
        ("soc_video", "maddpg"),
        ("soc_video", "maddpg_flat"),
        ("leo_routing", "dqn"),
        ("d2d_social", "linucb"),
        ("leo_cdn", "fitted_value"),
        ("leo_cdn", "graph"),
    ],
)
def test_training_killed_at_random_moments_ends_as_an_unbroken_run(tmp_path, scenario, agent):
    steps, out, rng = 200 * KILLS, tmp_path / "killed", np.random.default_rng(0)
    settings = {"eval_every": 10, "eval_episodes": 1} | ({"return_slots": 6} if scenario == "leo_cdn" else {})
    plan = {"preset": "tiny", "settings": {"max_cycles": 25}, "steps": steps, "agent_settings": settings}
    whole = train(scenario, agent, tmp_path / "whole", **plan)
    options = f"--preset tiny --set max_cycles=25 --steps {steps}"
    options += "".join(f" --set agent.{key}={value}" for key, value in settings.items())
    line = f"-m satcache_cli train {scenario} --agent {agent} {options} --resume"
    command = [sys.executable, *line.split(), "--out", out]
    for _ in range(KILLS):  # saves come so often that many kills fall inside one
        with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
            assert process.stderr.readline().startswith(b"step")
            time.sleep(rng.uniform(0, 0.15))
            process.kill()
        assert process.returncode == -signal.SIGKILL
    train(scenario, agent, out, resume=True)
    assert_same_state(whole.folder, out)


def test_ctrl_c_saves_that_very_step_and_says_how_to_go_on(cli, tmp_path, monkeypatch):
    whole, stepped, seen = train("leo_routing", "dqn", tmp_path / "whole", **BRIEF), Monitor.stepped, []

    def press(self, step, figures):
        stepped(self, step, figures)
        seen.append(step)
        if step == 27:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Monitor, "stepped", press)
    options = "--agent dqn --preset tiny --steps 40 --set agent.eval_every=20 --set agent.eval_episodes=1"
    status, _, said = cli("train", "leo_routing", *options.split(), "--out", "my run")
    assert status == 130 and cli(*shlex.split(said.rpartition(": satcache ")[2]))[0] == 0
    assert seen == list(range(1, 41))
    assert_same_state(whole.folder, tmp_path / "my run")


def test_a_full_disk_leaves_what_was_there(tmp_path, monkeypatch):
    train("soc_video", "linucb", tmp_path / "run", **BRIEF)
    benchmark("soc_video", ["lru"], preset="tiny", seeds=1, jobs=1, out=tmp_path / "table")

    def contents():
        return {
            path: path.read_bytes()
            for path in tmp_path.rglob("*.*")
            if "events" not in path.name and path.name != ".lock"
        }

    before, synced = contents(), []

    def full(descriptor):
        synced.append(descriptor)
        if len(synced) % 2 == 0:  # the first file of a set still fits
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SatCacheError, match="No space left"):
        train("soc_video", "linucb", tmp_path / "run", resume=True, steps=60)
    with pytest.raises(SatCacheError, match="No space left"):
        benchmark("soc_video", ["fifo"], preset="tiny", seeds=1, jobs=1, out=tmp_path / "table", overwrite=True)
    assert contents() == before


def test_divergence_stops_training_and_keeps_the_last_good_checkpoint(tmp_path, monkeypatch):
    learn = Maddpg.learn

    def spoil(self, world, rng, progress):
        if progress > 0.7:
            next(self.actor.parameters()).data.fill_(np.nan)
        return learn(self, world, rng, progress)

    monkeypatch.setattr(Maddpg, "learn", spoil)
    with pytest.raises(SatCacheError, match="diverged at step 29; the checkpoint of step 20 is kept"):
        train("soc_video", "maddpg", tmp_path, **BRIEF)
    assert run("soc_video", tmp_path)["hit_ratio"] > 0


@pytest.mark.parametrize("name", ["best/weights.safetensors", "resume.safetensors"])
def test_one_wrong_bit_is_named_as_damage(tmp_path, name):
    train("soc_video", "linucb", tmp_path, **BRIEF)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with pytest.raises(SatCacheError, match=f"{name} is damaged"):
        run("soc_video", tmp_path) if "best" in name else train("soc_video", "linucb", tmp_path, resume=True)
