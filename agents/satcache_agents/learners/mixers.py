"""How the agents' values make up the team's, in vdn and in qmix."""

from torch import Tensor, nn

from satcache_agents.learners.networks import Mlp

MOST_SUMMED = 8  # qmix scales a sum over more agents down, or it would swamp the bias


class VdnMixer(nn.Module):
    def forward(self, values: Tensor, state: Tensor) -> Tensor:
        """[batch], from the agents' values [batch, agent] and the world's state [batch, S]."""
        return values.sum(1)


class QmixMixer(nn.Module):
    """Two layers whose weights come from the state. None is negative, so each agent's best is the team's best."""

    def __init__(self, agents: int, state_size: int, hidden: int) -> None:
        super().__init__()
        self.first_weights = Mlp(state_size, hidden, agents * hidden)
        self.first_bias = Mlp(state_size, hidden)
        self.second_weights = Mlp(state_size, hidden, hidden)
        self.second_bias = Mlp(state_size, hidden, 1)

    def forward(self, values: Tensor, state: Tensor) -> Tensor:
        first_weights = self.first_weights(state).abs().view(*values.shape, -1)
        weighted = (values[..., None] * first_weights).sum(1) * min(MOST_SUMMED / values.shape[1], 1)
        hidden = nn.functional.elu(weighted + self.first_bias(state))
        return (hidden * self.second_weights(state).abs()).sum(1) + self.second_bias(state)[:, 0]
