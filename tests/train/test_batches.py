"""One learner in a batch of worlds, and the controls: the untrained actor and the placebo."""

import numpy as np
import pytest
import torch
from helpers import random_actions, world_of

import satcache_env
from satcache_agents import Learner, checkpoint
from satcache_agents.learners.dqn import Dqn, DqnConfig
from satcache_agents.learners.maddpg_joint import MaddpgJoint, MaddpgJointConfig
from satcache_agents.learners.networks import PooledMlp
from satcache_env import SatCacheError
from satcache_env.vector.batch import WorldBatch
from satcache_train import train
from satcache_train.suites import suite

SMALL = {"parallel_worlds": 4, "eval_episodes": 2}


def batch_of(scenario, seeds, **settings):
    batch = WorldBatch([satcache_env.task(scenario, "tiny", **settings).world() for _ in seeds])
    batch.reset(seeds)
    return batch


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [("uav_relief", {"vary": {"max_cycles": "4:9"}}), ("soc_video", {"interface": "compact", "max_cycles": 5})],
)
def test_a_batch_is_its_worlds_one_after_another_and_ends_with_the_first(scenario, settings):
    batch, rng = batch_of(scenario, [5, 6, 7], **settings), np.random.default_rng(0)
    worlds = [world_of(scenario, seed=seed, **settings) for seed in (5, 6, 7)]
    agents = len(batch.contract.agents)
    while not any(world.done for world in worlds):
        assert not batch.done
        actions = [random_actions(batch.contract, rng) for _ in worlds]
        rewards = [world.step(own) for world, own in zip(worlds, actions, strict=True)]
        np.testing.assert_equal(batch.step(np.concatenate(actions)), np.concatenate(rewards))
        np.testing.assert_equal(batch.observations, np.concatenate([world.observations for world in worlds]))
        np.testing.assert_equal(batch.state(), [world.state() for world in worlds])
        edges = batch.edge_index()
        np.testing.assert_equal(edges[:, edges[0] // agents == 1] - agents, worlds[1].edge_index())
    assert batch.done


def test_a_critics_team_is_the_agents_own_world():
    batch = batch_of("uav_relief", [0, 1])
    teams = MaddpgJoint(batch, MaddpgJointConfig(parallel_worlds=2), "cpu").teams(batch)
    assert teams.tolist() == [[0, 1, 2], [1, 2, 0], [2, 0, 1], [3, 4, 5], [4, 5, 3], [5, 3, 4]]


def test_a_mixers_return_is_each_worlds_own_stops_with_the_episode_and_looks_beyond_it():
    batch, rng = batch_of("uav_relief", [0, 1], max_cycles=3), np.random.default_rng(0)
    config = DqnConfig(mixer="vdn", parallel_worlds=2, return_steps=3, discount=0.5, update_every=1)
    learner, rewards = Dqn(batch, config, "cpu"), []
    for step in range(5):
        if batch.done:
            batch.reset([2, 3])
        rewards.append(learner._step_together(batch, rng.integers(6, size=6))[::3])
        assert len(learner.replay) == step + 1
    for start, expected, weight in [
        (0, rewards[0] + rewards[1] / 2 + rewards[2] / 4, 1 / 8),
        (1, rewards[1] + rewards[2] / 2, 1 / 4),
        (4, rewards[4], 1 / 2),
    ]:
        np.testing.assert_allclose(learner._stretch(start)[2:], [expected, [weight] * 2])


def test_a_pooled_network_sees_the_other_valid_rows_in_any_order():
    torch.manual_seed(0)
    network, rows = PooledMlp(3, 8, 8, 1), torch.rand(4, 3)
    rows[:, 0] = torch.tensor([1, 1, 1, 0])
    first = network(rows)[0]
    assert torch.allclose(network(rows[[0, 2, 1]])[0], first) and not torch.allclose(network(rows[:2])[0], first)


@pytest.mark.parametrize(
    ("agent", "placebo"), [("mappo", True), ("mappo_paired", False), ("qmix", False), ("dqn", False)]
)
def test_a_batched_run_that_is_stopped_goes_on_as_an_unbroken_one(tmp_path, monkeypatch, agent, placebo):
    chosen = SMALL | {"eval_every": 90, "placebo": placebo}
    chosen |= {"mappo": {"rollout_steps": 48}, "mappo_paired": {"rollout_steps": 48, "twins": 2}}.get(agent, {})
    given = {"preset": "tiny", "agent_settings": chosen, "steps": 250}
    whole = train("uav_relief", agent, tmp_path / "whole", **given)
    calls = iter(range(99))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("satcache_train.loop.require_unchanged", lambda *_: _stop_at(calls, 30))
        train("uav_relief", agent, tmp_path / "broken", **given)
    broken = train("uav_relief", agent, tmp_path / "broken", resume=True)
    assert [row["step"] for row in broken.log] == [0, 90, 180, 250]
    assert [row | {"seconds": 0} for row in broken.log] == [row | {"seconds": 0} for row in whole.log]
    np.testing.assert_equal(*(checkpoint.read_arrays(run.folder / "resume.safetensors")[0] for run in (whole, broken)))


def _stop_at(calls, number):
    if next(calls) == number:
        raise KeyboardInterrupt


class First(torch.nn.Module):
    """It flies to the first crowd until it is trained, and then parks."""

    def __init__(self):
        super().__init__()
        self.register_buffer("goal", torch.zeros(1, dtype=torch.int64))

    def forward(self, observations):
        return self.goal.expand(len(observations))


class Parks(Learner):
    goals_seen = []  # noqa: RUF012

    @staticmethod
    def new_actor(contract, config):
        return First()

    def learn(self, world, rng, progress):
        self.actor.goal[:] = 5
        world.step([5, 5, 5])
        self.goals_seen += list(world.simulation.fleet.uavs["goal"])


@pytest.mark.parametrize("placebo", [False, True])
def test_the_log_starts_with_the_untrained_actor_and_a_placebo_never_acts(tmp_path, registries, placebo):
    Parks.goals_seen.clear()
    run = train("uav_relief", Parks, tmp_path, preset="tiny", steps=40, agent_settings={"placebo": placebo})
    untrained, parked = run.log
    assert (untrained["step"], parked["step"]) == (0, 40) and untrained["delay_ms"] < parked["delay_ms"]
    assert run.best == parked and (tmp_path / "log.csv").read_text().splitlines()[1].startswith("0,")
    assert set(Parks.goals_seen) == (set(range(6)) if placebo else {5})


def test_a_suite_says_where_a_learner_does_not_beat_its_placebo(tmp_path, registries, cells_run_here):
    from satcache_agents import register_learner

    register_learner("parks", Parks)
    part = {"tasks": "uav_relief", "seeds": 2, "training_seeds": 1}
    with pytest.raises(SatCacheError, match="name some with --learners"):
        suite("quick", tmp_path, placebo=True, **part)
    with pytest.raises(SatCacheError, match="cannot use the device 'nonsense'"):
        suite("quick", tmp_path, learners="parks", device="nonsense", **part)
    swept = suite("quick", tmp_path, learners="parks", placebo=True, device="cpu:0", **part)
    assert {"parks", "parks placebo"} <= swept.results.policies.keys()
    for text in (swept.text(), (tmp_path / "report.html").read_text()):
        assert "parks does not beat its placebo on" in text


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["mappo", "mappo_paired", "vdn"])
def test_a_short_run_on_uav_relief_beats_busiest_and_its_placebo(tmp_path, agent):
    from satcache_eval import benchmark

    for name in ("real", "placebo"):
        chosen = {"eval_episodes": 2, "placebo": name == "placebo"}
        train("uav_relief", agent, tmp_path / name, steps=40_000, agent_settings=chosen)
    results = benchmark(
        "uav_relief", {"busiest": "busiest", "real": tmp_path / "real", "placebo": tmp_path / "placebo"}
    )
    assert results.difference("real", "busiest").high < 0 and results.difference("real", "placebo").high < 0
