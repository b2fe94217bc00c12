"""The learner that plays each seed in several worlds."""

import numpy as np
import pytest
import torch

from satcache_agents.learners.mappo_paired import MappoPaired, TeamCritic, without_luck
from satcache_env import SatCacheError
from satcache_train import train
from satcache_train.plan import TrainingRequest
from satcache_train.replica import Replica


def replica_of(agent, **chosen):
    replica = Replica(TrainingRequest("uav_relief", agent, "tiny", {}, chosen, 0).plan(), 0, torch.device("cpu"))
    replica.start(None)
    return replica


def test_luck_is_the_mean_of_the_other_twins_alone():
    advantages = torch.tensor([1.0, 2, 6, 10, 10, 13]).view(1, 6, 1)
    assert without_luck(advantages, 3).flatten().tolist() == [-3, -1.5, 4.5, -1.5, -1.5, 3]


@pytest.mark.parametrize(("agent", "chosen", "alike"), [("mappo_paired", {"twins": 2}, True), ("mappo", {}, False)])
def test_twins_that_act_alike_earn_alike_and_other_worlds_do_not(agent, chosen, alike):
    batch = replica_of(agent, parallel_worlds=4, **chosen).world
    earned = np.array([batch.step([0, 1, 2] * 4)[::3] for _ in range(10)]).T.tolist()
    assert [earned[0] == earned[1], earned[2] == earned[3], earned[0] == earned[2]] == [alike, alike, False]


def test_its_advantages_are_the_discounted_sums_of_its_errors(monkeypatch):
    learner = replica_of("mappo_paired", parallel_worlds=2, twins=2, discount=0.5, gae_lambda=0.5).learner
    monkeypatch.setattr(MappoPaired, "normalised", lambda self, rewards: rewards)
    rewards, values = torch.tensor([1.0, 0, 2]).view(3, 1, 1), torch.tensor([1.0, 2, 4, 8]).view(4, 1, 1)
    assert learner.team_advantages(rewards, values).flatten().tolist() == [1 + 2 / 16, 2 / 4, 2]  # errors: 1, 0, 2


def test_its_critic_sees_the_teammates_in_any_order():
    torch.manual_seed(0)
    critic, team = TeamCritic(5, 16, centralised=True), torch.rand(3, 5)
    assert torch.allclose(critic(team[[0, 2, 1]]), critic(team)[[0, 2, 1]])
    assert not torch.allclose(critic(team[[0, 1, 1]])[0], critic(team)[0])
    alone = TeamCritic(5, 16, centralised=False)
    assert torch.allclose(alone(team[[0, 1, 1]])[0], alone(team)[0])


def test_worlds_that_make_no_whole_sets_of_twins_are_refused(tmp_path):
    with pytest.raises(SatCacheError, match="parallel_worlds must be a multiple of twins, which is 8"):
        train("uav_relief", "mappo_paired", tmp_path, agent_settings={"parallel_worlds": 12})


@pytest.mark.parametrize("settings", [{"caching": "agent"}, {"vary": {"max_cycles": "4:9"}}])
def test_it_trains_with_scores_for_actions_and_in_worlds_that_vary(tmp_path, settings):
    chosen = {"parallel_worlds": 4, "twins": 2, "minibatches": 2, "eval_episodes": 1, "rollout_steps": 40}
    run = train(
        "uav_relief", "mappo_paired", tmp_path, preset="tiny", steps=400, settings=settings, agent_settings=chosen
    )
    assert run.log[-1]["delay_ms"] != run.log[0]["delay_ms"]
