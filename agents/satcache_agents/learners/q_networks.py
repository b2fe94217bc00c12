"""The networks by which dqn values a choice: a plain one, and the two streams of Wang et al."""

import torch
from torch import Tensor, nn

from satcache_agents.learners.networks import CandidateNetwork, row_network

ADVANTAGE_SCALE = 0.1  # with `dueling`, as advantages are far smaller than the value of an observation


class Actor(CandidateNetwork):
    def __init__(self, features: int, hidden: int, pooled: bool) -> None:
        super().__init__(features, hidden)
        self.pooled = pooled
        if pooled:
            self.network = row_network(features, hidden, 1, pooled)

    def values(self, observations: Tensor, padding: float) -> Tensor:
        if not self.pooled:
            return super().values(observations, padding)
        return self.network(observations)[..., 0].masked_fill(observations[..., 0] == 0, padding)

    def forward(self, observations: Tensor) -> Tensor:
        return self.values(observations, -torch.inf).argmax(-1)


class QNetwork(nn.Module):
    """The value of a choice is the actor's number for the chosen row."""

    def __init__(self, actor: Actor) -> None:
        super().__init__()
        self.network = actor.network

    @staticmethod
    def choices(observations: Tensor, actions: Tensor) -> Tensor:
        """What `forward` needs to know of each choice."""
        return observations[torch.arange(len(actions)), actions]

    def forward(self, choices: Tensor) -> Tensor:
        return self.network(choices)[:, 0]


class DuelingQNetwork(nn.Module):
    """The value of a choice is that of the observation, plus the chosen row's advantage over the mean row."""

    def __init__(self, actor: Actor, value: nn.Module) -> None:
        super().__init__()
        self.actor = actor
        self.value = value

    @staticmethod
    def choices(observations: Tensor, actions: Tensor) -> Tensor:
        """The whole observations, each turned round until its chosen row is the first."""
        candidates = observations.shape[1]
        rows = (actions[:, None] + torch.arange(candidates, device=actions.device)) % candidates
        return observations[torch.arange(len(actions))[:, None], rows]

    def forward(self, choices: Tensor) -> Tensor:
        count = choices[..., 0].sum(1).clamp(min=1)
        summary = torch.cat([choices.sum(1) / count[:, None], choices.amax(1)], -1)
        advantages = self.actor.values(choices, padding=0)
        return self.value(summary)[:, 0] + ADVANTAGE_SCALE * (advantages[:, 0] - advantages.sum(1) / count)
