"""No action depends on an agent that is more than `message_rounds` links away, and an actor that cheats is caught."""

import runpy

import numpy as np
import pytest
import torch
from helpers import ROOT, run, world_of
from torch import nn

import satcache_env
from satcache_agents import Learner, Policy, View, check_locality, register_learner
from satcache_agents.export import export
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import benchmark, prepare
from satcache_train import train

SMALL = {"satellites": 96, "planes": 8, "altitude_km": 3000, "gateway_count": 2}  # ten links across
BRIEF = {"preset": "tiny", "steps": 4, "agent_settings": {"eval_episodes": 1}}


def relay(hops, knows="neighbours", remembers=False):
    """A policy whose actions sum the observations within so many links."""

    class Relay(Policy):
        def reset(self, seed):
            self.last = 0

        def act(self, view):
            values = view.observations.mean(axis=2) + self.last
            for _ in range(hops):
                senders, receivers = view.edge_index
                np.add.at(values, receivers, values[senders])
            self.last = values / 100 if remembers else 0
            return values

    Relay.knows = knows
    return Relay


def checked(policy, steps=4, **settings):
    check_locality(*prepare(satcache_env.task("leo_cdn", "tiny", **SMALL | settings), policy), agents=8, steps=steps)


@pytest.mark.parametrize("remembers", [False, True])
@pytest.mark.parametrize("rounds", [0, 1, 3])
def test_as_many_hops_as_rounds_pass_and_one_more_is_caught(rounds, remembers):
    checked(relay(rounds, remembers=remembers), steps=2, message_rounds=rounds)
    with pytest.raises(SatCacheError, match=f"more than message_rounds={rounds} links away"):
        checked(relay(rounds + 1, remembers=remembers), steps=2, message_rounds=rounds)


def test_a_cheat_that_reads_only_the_others_past_is_caught():
    class Late(Policy):
        def reset(self, seed):
            self.mean = 0

        def act(self, view):
            scores = view.feature("valid") * self.mean
            self.mean = view.observations.mean()
            return scores

    with pytest.raises(SatCacheError, match="declares knows = 'local'"):
        checked(Late)
    Late.knows = "central"
    checked(Late)


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize("name", ["graph", "gossip_rule"])
@pytest.mark.parametrize("rounds", [1, 3])
def test_the_shipped_policies_use_all_their_rounds_and_no_more(name, rounds):
    task = satcache_env.task("leo_cdn", "tiny", **SMALL, message_rounds=rounds)
    world, policy = prepare(task, name)
    check_locality(world, policy, agents=12, steps=1)
    fewer, _ = prepare(task.changed(message_rounds=rounds - 1), name)
    with pytest.raises(SatCacheError, match="links away"):
        check_locality(fewer, policy, agents=96, steps=1)


class Pooled(nn.Linear):
    def forward(self, observations):
        return super().forward(observations - observations.mean(dim=0))[..., 0].sigmoid()


class Hidden(nn.Linear):
    memory = 0

    def forward(self, observations):
        self.memory = self.memory / 2 + observations
        return super().forward(self.memory)[..., 0].sigmoid()


class Linked(nn.Linear):
    def forward(self, observations, edge_index):
        return super().forward(observations)[..., 0].sigmoid()


def register(actor, knows="local"):
    class Idle(Learner):
        @staticmethod
        def new_actor(contract, config):
            return actor(len(contract.feature_names), 1)

        def learn(self, world, rng, progress):
            world.step(world.observations[..., 0])

    Idle.knows = knows
    register_learner("idle", Idle)


@pytest.mark.parametrize(
    ("actor", "knows", "message"),
    [
        (Pooled, "local", "depends on other agents' observations"),
        (Pooled, "neighbours", "more than message_rounds=1 links away"),
        (Linked, "local", "takes edge_index, but its learner knows 'local'"),
    ],
)
def test_training_refuses_an_actor_that_reads_more_than_it_declares(tmp_path, registries, actor, knows, message):
    register(actor, knows)
    with pytest.raises(SatCacheError, match=message):
        train("soc_video", "idle", tmp_path, message_rounds=1, **BRIEF)
    assert not (tmp_path / "best").exists()


def test_a_central_actor_trains_is_labelled_so_and_is_not_exported(tmp_path, registries):
    register(Pooled, "central")
    train("soc_video", "idle", tmp_path, **BRIEF)
    assert benchmark("soc_video", [tmp_path], preset="tiny", seeds=1, jobs=1).rows[0]["knows"] == "central"
    with pytest.raises(SatCacheError, match="since it knows 'central'"):
        export("soc_video", tmp_path, tmp_path / "actor.pt2", preset="tiny")


def test_an_actor_with_an_undeclared_memory_gets_a_warning_and_is_not_exported(tmp_path, registries):
    register(Hidden)
    with pytest.warns(SatCacheWarning, match="locality cannot be tested"):
        train("soc_video", "idle", tmp_path, **BRIEF)
    with pytest.raises(SatCacheError, match="keeps a state"):
        export("soc_video", tmp_path, tmp_path / "actor.pt2", preset="tiny")
    assert not (tmp_path / "actor.pt2").exists()


EXAMPLES = [("my_graph_learner.py", "relay", "neighbours"), ("my_recurrent_learner.py", "recall", "local")]


@pytest.mark.parametrize(("file", "name", "knows"), EXAMPLES)
def test_an_example_learner_is_labelled_and_is_not_exported(tmp_path, registries, file, name, knows):
    runpy.run_path(str(ROOT / "examples" / file))
    whole = train("soc_video", name, tmp_path / "whole", **BRIEF)
    results = benchmark("soc_video", [whole.folder], preset="tiny", seeds=1, jobs=1)
    assert results.rows[0]["knows"] == knows
    with pytest.raises(SatCacheError, match="cannot be exported"):
        export("soc_video", whole.folder, tmp_path / "actor.pt2", preset="tiny")


@pytest.mark.slow
@pytest.mark.parametrize(("file", "name", "knows"), EXAMPLES)
def test_an_example_learner_beats_lru(tmp_path, registries, file, name, knows):
    runpy.run_path(str(ROOT / "examples" / file))
    train("soc_video", name, tmp_path, preset="tiny", steps=1200)
    results = benchmark("soc_video", ["lru", tmp_path], preset="tiny", jobs=1)
    assert results.difference(str(tmp_path), "lru").high < 0


def test_a_recurrent_actor_carries_its_state_through_an_episode_and_no_further(tmp_path, registries):
    runpy.run_path(str(ROOT / "examples/my_recurrent_learner.py"))
    train("soc_video", "recall", tmp_path, **BRIEF)
    world, policy = prepare(satcache_env.task("soc_video", "tiny"), tmp_path)
    for seed in (0, 1):
        world.reset(seed)
        policy.reset(seed)
        state = torch.zeros(4, 16)
        for _ in range(3):
            expected, state = policy.actor(torch.from_numpy(world.observations), state)
            actions = policy.act(View(world, "local"))
            np.testing.assert_array_equal(actions, expected.detach())
            world.step(actions)


@pytest.mark.parametrize(("declared", "link_bytes"), [(10, 10), (None, 4 * 16 * 27)])
def test_signalling_counts_each_round_on_each_link(declared, link_bytes):
    class Chatty(Policy):
        knows = "neighbours"
        message_bytes = declared

        def act(self, view):
            return view.feature("gateway")

    world = world_of("leo_cdn")
    links = 0
    while not world.done:
        links += np.count_nonzero(world.network.ports.satellite >= 0) * (world.cycle >= world.warmup_steps)
        world.step(world.observations[..., 1])
    silent = run("leo_cdn", Chatty, message_rounds=0)["signalling_gb"]
    talking = run("leo_cdn", Chatty, message_rounds=3)["signalling_gb"]
    assert silent == world.metrics()["signalling_gb"]
    assert (talking - silent) * 1e9 == pytest.approx(3 * links * link_bytes)
