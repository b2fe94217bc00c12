"""Training in several worlds at once, and in worlds that vary."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from helpers import ROOT, run
from torch import nn

import satcache_env
from satcache_agents import Learner, checkpoint
from satcache_env import SatCacheError
from satcache_env.core.seeds import derived_seed
from satcache_train import train

pytestmark = pytest.mark.filterwarnings("ignore:.*still filling")
VARY = {"capacity_items": "6:20", "gateway_gbps": "6:12", "writes_per_day": "log:8:64"}


def weights_of(folder):
    return {
        key: value.tobytes() for key, value in checkpoint.read_arrays(folder / "best/weights.safetensors")[0].items()
    }


class Scale(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("total", torch.zeros(1, dtype=torch.float64))

    def forward(self, observations):
        return observations[..., 0]


class Adder(Learner):
    """Adds up the capacity of the world in which each of its steps was taken."""

    def __init__(self, world, config, device):
        super().__init__(world, config, device)
        self.own = Scale()

    @staticmethod
    def new_actor(contract, config):
        return Scale()

    def learn(self, world, rng, progress):
        self.actor.total += self.contract.settings.capacity_items
        self.own.total += self.contract.settings.capacity_items
        world.step(np.ones(world.observations.shape[:2]))


def test_the_worlds_share_the_steps_and_their_copies_are_averaged(tmp_path, registries):
    settings = {"max_cycles": 4, "vary": VARY}
    task = satcache_env.task("leo_cdn", "tiny", **settings)
    chosen = {"parallel_worlds": 3, "average_every": 2, "eval_every": 100}
    train("leo_cdn", Adder, tmp_path, preset="tiny", settings=settings, agent_settings=chosen, steps=24, jobs=1)
    numbers = [(0, episode, *world) for episode in (0, 1) for world in ((), (1,), (2,))]
    capacities = [task.draw(derived_seed("training", *one))["capacity_items"] for one in numbers]
    assert len(set(capacities)) > 3
    total = checkpoint.read_arrays(tmp_path / "best/weights.safetensors")[0]["total"]
    assert total == pytest.approx(4 * sum(capacities) / 3)
    state = checkpoint.read_arrays(tmp_path / "resume.safetensors")[0]
    assert state["world1/learner/networks/own.total"] == 4 * (capacities[1] + capacities[4])
    assert checkpoint.read_about(tmp_path / "best")["settings"]["vary"] == VARY


@pytest.mark.parametrize(
    ("scenario", "agent", "vary"),
    [
        ("leo_cdn", "graph", VARY),
        ("leo_cdn", "fitted_value", VARY),
        ("leo_routing", "dqn", {"capacity_items": "3:9"}),
        ("uav_d2d", "maddpg", {"user_capacity_items": [1, 2]}),
        ("leo_coded", "linucb", {"zipf_exponent": "0.5:1"}),
        ("d2d_social", "maddpg_joint", {"origin_ms": "80:200"}),
    ],
)
def test_a_run_that_stops_at_a_save_goes_on_as_an_unbroken_one(tmp_path, monkeypatch, scenario, agent, vary):
    chosen = {"parallel_worlds": 2, "average_every": 4, "eval_every": 28, "eval_episodes": 1}
    chosen |= {"return_slots": 3, "actor_delay": 1} if scenario == "leo_cdn" else {}
    given = {"preset": "tiny", "agent_settings": chosen, "steps": 56, "jobs": 1, "vary": vary, "max_cycles": 10}
    whole = train(scenario, agent, tmp_path / "whole", **given)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("satcache_train.monitor.Monitor.evaluated", lambda *_: signal.raise_signal(signal.SIGINT))
        train(scenario, agent, tmp_path / "broken", **given)
    broken = train(scenario, agent, tmp_path / "broken", resume=True, jobs=1)
    assert [row | {"seconds": 0} for row in broken.log] == [row | {"seconds": 0} for row in whole.log]
    whole_state, broken_state = (
        checkpoint.read_arrays(one.folder / "resume.safetensors")[0] for one in (whole, broken)
    )
    np.testing.assert_equal(broken_state, whole_state)


def test_validation_draws_its_worlds_and_computes_no_difference_reward(tmp_path, monkeypatch):
    calls = []
    kind = type(satcache_env.task("leo_cdn", "tiny").world())
    plain = kind.difference_rewards
    monkeypatch.setattr(kind, "difference_rewards", lambda world: calls.append(1) or plain(world))
    settings = {"max_cycles": 10, "vary": VARY}
    trained = train(
        "leo_cdn", "mappo", tmp_path, preset="tiny", steps=5, agent_settings={"eval_episodes": 2}, **settings
    )
    assert len(calls) == 5
    task = satcache_env.task("leo_cdn", "tiny", **settings)
    seeds = [derived_seed("validation", number) for number in range(2)]
    by_hand = [run("leo_cdn", tmp_path, seed=seed, max_cycles=10, **task.draw(seed))["delay_ms"] for seed in seeds]
    assert trained.best["delay_ms"] == pytest.approx(np.mean(by_hand), rel=1e-12)


def test_a_run_resumes_only_with_its_own_ranges(tmp_path):
    train("leo_cdn", "linucb", tmp_path, preset="tiny", steps=2, vary=VARY, max_cycles=4)
    train("leo_cdn", "linucb", tmp_path, steps=3, resume=True, settings={"vary.capacity_items": "6:20"})
    with pytest.raises(SatCacheError, match="was started with vary"):
        train("leo_cdn", "linucb", tmp_path, steps=4, resume=True, settings={"vary.capacity_items": "6:21"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "leo_cdn --agent graph --steps 900 --set agent.return_slots=8 --set vary.capacity_items=6:20",
        f"uav_d2d --agent foresee --steps 3000 --plugin {ROOT}/examples/my_learner.py --set vary.radius_m=400:600",
    ],
)
def test_two_processes_that_are_killed_resume_to_the_weights_of_one_unbroken_process(tmp_path, words):
    command = [sys.executable, "-m", "satcache_cli", "train", *words.split(), "--preset", "tiny"]
    command += ["--set", "agent.parallel_worlds=3", "--set", "agent.eval_every=100", "--set", "agent.eval_episodes=2"]
    subprocess.run([*command, "--jobs", "1", "--out", tmp_path / "whole"], check=True)
    command += ["--jobs", "2", "--out", tmp_path / "broken"]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not (tmp_path / "broken/resume.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL
    subprocess.run([*command, "--resume"], check=True)
    assert weights_of(tmp_path / "broken") == weights_of(tmp_path / "whole")
    whole, broken = (checkpoint.read_arrays(tmp_path / name / "resume.safetensors")[0] for name in ("whole", "broken"))
    np.testing.assert_equal(broken, whole)
