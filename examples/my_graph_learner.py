"""A learner whose actor passes messages over the agents' graph. It learns by REINFORCE, on the compact interface.

satcache train soc_video --preset tiny --agent relay --plugin examples/my_graph_learner.py --out runs/relay
satcache benchmark soc_video --preset tiny --policies lru,runs/relay --plugin examples/my_graph_learner.py
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents import Learner, LearnerConfig, Mlp, register_learner
from satcache_env import Contract, World

WIDTH = 16
NOISE = 0.3


class Actor(nn.Module):
    message_bytes = 4 * WIDTH  # over one link in one round, for signalling_gb

    def __init__(self, contract: Contract) -> None:
        super().__init__()
        self.rounds = contract.settings.message_rounds  # any more would fail the test of locality
        self.encoder = Mlp(len(contract.feature_names), WIDTH)
        self.updater = nn.Linear(2 * WIDTH, WIDTH)
        self.head = nn.Linear(WIDTH, len(contract.weight_names))

    def forward(self, observations: Tensor, edge_index: Tensor) -> Tensor:
        """The parameter `edge_index` asks for the links, [2, edge]."""
        senders, receivers = edge_index
        state = self.encoder(observations[:, 0]).tanh()
        for _ in range(self.rounds):
            heard = torch.zeros_like(state).index_add(0, receivers, state[senders])
            state = self.updater(torch.cat([state, heard], 1)).tanh()
        return self.head(state).tanh()


class Relay(Learner):
    """REINFORCE with a graph network."""

    knows = "neighbours"

    def __init__(self, world: World, config: LearnerConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.optimiser = torch.optim.Adam(self.actor.parameters())

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        return {"interface": "compact", "reward": "difference"}

    @staticmethod
    def new_actor(contract: Contract, config: LearnerConfig) -> Actor:
        return Actor(contract)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        means = self.actor(self.tensor(world.observations), self.tensor(world.edge_index()))
        noise = self.tensor(rng.standard_normal(means.shape))
        rewards = world.step((means.detach() + NOISE * noise).cpu().numpy())
        advantages = self.tensor((rewards - rewards.mean()) / (rewards.std() + 1e-8))
        loss = -(advantages * (noise * means).sum(1)).mean()  # its gradient is that of the log of a Gaussian
        self.descend("optimiser", loss, 3e-3 * (1 - progress))
        return {"reward": float(rewards.mean())}


register_learner("relay", Relay, scenarios=["soc_video", "uav_d2d", "d2d_social", "leo_coded"])
