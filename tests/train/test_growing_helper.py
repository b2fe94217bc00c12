"""Left to itself, loky replaces a worker that grows by 300 MB."""

import time

import numpy as np
import pytest

from satcache_agents import Learner
from satcache_agents.learners.networks import CandidateNetwork
from satcache_train import train

pytestmark = pytest.mark.slow


def test_a_helper_whose_replay_grows_keeps_its_replica(tmp_path, registries):
    class Actor(CandidateNetwork):
        def forward(self, observations):
            return observations[..., 0]

    class Hoarder(Learner):
        def __init__(self, world, config, device):
            super().__init__(world, config, device)
            self.hoard = []

        @staticmethod
        def new_actor(contract, config):
            return Actor(len(contract.feature_names), 2)

        def learn(self, world, rng, progress):
            self.hoard.append(b"x" * 200_000_000)
            time.sleep(1.1)  # loky looks once a second
            world.step(np.ones(world.observations.shape[:2]))

    chosen = {"parallel_worlds": 2, "average_every": 1, "eval_episodes": 1}
    trained = train("soc_video", Hoarder, tmp_path, preset="tiny", agent_settings=chosen, steps=6, jobs=2)
    assert trained.best["step"] == 6
