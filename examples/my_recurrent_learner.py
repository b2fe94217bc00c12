"""A learner whose actor keeps a state from step to step. It learns by REINFORCE, on the compact interface.

satcache train soc_video --preset tiny --agent recall --plugin examples/my_recurrent_learner.py --out runs/recall
satcache benchmark soc_video --preset tiny --policies lru,runs/recall --plugin examples/my_recurrent_learner.py
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents import Array, Learner, LearnerConfig, Replay, register_learner
from satcache_env import Contract, World

WIDTH = 16
NOISE = 0.3
UNROLLED_STEPS = 4  # through which the gradient goes back


class Actor(nn.Module):
    def __init__(self, contract: Contract) -> None:
        super().__init__()
        self.cell = nn.GRUCell(len(contract.feature_names), WIDTH)
        self.head = nn.Linear(WIDTH, len(contract.weight_names))

    def initial_state(self, agents: int) -> Tensor:
        """This method marks the actor as recurrent. Each episode starts from what it returns."""
        return self.head.weight.new_zeros(agents, WIDTH)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        state = self.cell(observations[:, 0], state)
        return self.head(state).tanh(), state


class Recall(Learner):
    """REINFORCE with a recurrent network."""

    actor: Actor
    replay: Replay

    def __init__(self, world: World, config: LearnerConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.optimiser = torch.optim.Adam(self.actor.parameters())
        self.replay = Replay(UNROLLED_STEPS)  # the latest steps, with their states, so that a run can resume

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        return {"interface": "compact", "reward": "difference"}

    @staticmethod
    def new_actor(contract: Contract, config: LearnerConfig) -> Actor:
        return Actor(contract)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        if world.cycle == 0:
            self.replay.take_all()
        state = self.recalled(self.replay.transitions, len(world.observations))
        self.replay.add({"observations": world.observations, "state": state.detach().cpu().numpy()})
        means, _ = self.actor(self.tensor(world.observations), state)
        noise = self.tensor(rng.standard_normal(means.shape))
        rewards = world.step((means.detach() + NOISE * noise).cpu().numpy())
        advantages = self.tensor((rewards - rewards.mean()) / (rewards.std() + 1e-8))
        loss = -(advantages * (noise * means).sum(1)).mean()  # its gradient is that of the log of a Gaussian
        self.descend("optimiser", loss, 3e-3 * (1 - progress))
        return {"reward": float(rewards.mean())}

    def recalled(self, steps: list[dict[str, Array]], agents: int) -> Tensor:
        """The present state, worked out again from the oldest that is kept."""
        state = self.tensor(steps[0]["state"]) if steps else self.actor.initial_state(agents)
        for step in steps:
            _, state = self.actor(self.tensor(step["observations"]), state)
        return state


register_learner("recall", Recall, scenarios=["soc_video", "uav_d2d", "d2d_social", "leo_coded"])
