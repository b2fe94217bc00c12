"""A trained actor as a policy."""

import numpy as np
import torch
from torch import nn

from satcache_agents.policy import Policy, View
from satcache_env import Contract
from satcache_env.core.arrays import Array


class ActorPolicy(Policy):
    """Runs an actor: a network from one agent's observation [C, D] to its action, batched over agents."""

    def __init__(self, contract: Contract, actor: nn.Module) -> None:
        super().__init__(contract)
        self.actor, self.device = actor, next(iter(actor.state_dict().values())).device

    def act(self, view: View) -> Array:
        if self.contract.action != "choice":
            return self._run(view.observations)
        choices, active = np.zeros(len(view.observations), np.int64), np.flatnonzero(view.infos["active"])
        choices[active] = self._run(view.observations[active])  # most agents are idle
        return choices

    @torch.no_grad()
    def _run(self, observations: Array) -> Array:
        return self.actor(torch.from_numpy(observations).to(self.device)).cpu().numpy()
