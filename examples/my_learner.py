"""A learner of one's own: a network that predicts which candidates will be requested next.

satcache train soc_video --preset tiny --agent foresee --plugin examples/my_learner.py --out runs/foresee
satcache benchmark soc_video --preset tiny --policies lru,runs/foresee --plugin examples/my_learner.py
"""

from typing import Any

import numpy as np
import torch
from pydantic import Field

from satcache_agents import CandidateNetwork, Learner, LearnerConfig, Replay, register_learner
from satcache_env import Contract, World


class Tuning(LearnerConfig):
    steps: int = Field(600, ge=1, description="Environment steps to train for")
    eval_every: int = Field(200, ge=1, description="Steps between evaluations")
    learning_rate: float = Field(3e-3, gt=0, description="Adam's step size")


class Actor(CandidateNetwork):
    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """From [agent, C, D] to scores [agent, C]. Padding scores 0."""
        return self.values(observations, padding=-30).sigmoid()


class Foresee(Learner):
    """Predicts whether a candidate will be requested at this agent in the next step."""

    Config = Tuning
    learns_from = "simulator"  # it reads the requests, which is more than a reward
    actor: Actor
    replay: Replay

    def __init__(self, world: World, config: Tuning, device: torch.device) -> None:
        super().__init__(world, config, device)  # this makes `self.actor`
        self.optimiser = torch.optim.Adam(self.actor.parameters(), config.learning_rate)
        self.replay = Replay(100)  # modules, optimisers and the replay are saved and resumed for you

    @staticmethod
    def new_actor(contract: Contract, config: Tuning) -> Actor:
        return Actor(len(contract.feature_names), hidden=32)

    def learn(self, world: Any, rng: np.random.Generator, progress: float) -> dict[str, float]:
        seen = world.observations
        items = world.infos["item_ids"]
        with torch.no_grad():
            rewards = world.step(self.actor(self.tensor(seen)).cpu().numpy())
        by_agent = np.split(world.requests.items, world.requests.start[1:-1])
        asked = np.array([np.isin(*pair) for pair in zip(items, by_agent, strict=True)], np.float32)
        if (items >= 0).any():
            self.replay.add({"seen": seen[items >= 0], "asked": asked[items >= 0]})
        for past in self.replay.sample(rng, 2) if self.replay else ():  # all randomness must come from `rng`
            logits = self.actor.network(self.tensor(past["seen"]))[:, 0]
            self.optimiser.zero_grad()
            torch.nn.functional.binary_cross_entropy_with_logits(logits, self.tensor(past["asked"])).backward()
            self.optimiser.step()
        return {"reward": float(rewards.mean())}


register_learner("foresee", Foresee, scenarios=["soc_video", "uav_d2d", "d2d_social"])
