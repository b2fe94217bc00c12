"""A trained actor as a policy."""

import inspect
from typing import Any

import numpy as np
import torch
from torch import nn

from satcache_agents.policy import Knows, Policy, View
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array


class ActorPolicy(Policy):
    """Runs an actor: a network from the agents' observations [agent, C, D] to their actions.

    An actor whose `forward` has a parameter `edge_index` is given the links between the agents. One that has a method
    `initial_state(agents)` is recurrent: its `forward` takes `state` too, and returns the actions and the next state.
    """

    def __init__(self, contract: Contract, actor: nn.Module, knows: Knows = "local") -> None:
        super().__init__(contract)
        self.actor = actor
        self.knows = knows
        self.device = next(iter(actor.state_dict().values())).device
        self.message_bytes = getattr(actor, "message_bytes", None)
        parameters = inspect.signature(actor.forward).parameters if inspect.ismethod(actor.forward) else {}
        edges = parameters.get("edge_index")
        self.takes_graph = edges is not None and (knows != "local" or edges.default is edges.empty)
        self.is_recurrent = hasattr(actor, "initial_state") and "state" in parameters
        self.state: Any = None
        if self.takes_graph and knows == "local":
            raise SatCacheError(
                f"{type(actor).__name__} takes edge_index, but its learner knows 'local'; declare knows = 'neighbours'"
            )

    def reset(self, seed: int) -> None:
        self.state = None

    def act(self, view: View) -> Array:
        if self.takes_graph or self.is_recurrent:
            return self._run_together(view)
        if self.contract.action != "choice" or self.knows != "local" or "active" not in view.infos:
            return self._run(view.observations)
        choices = np.zeros(len(view.observations), np.int64)
        active = np.flatnonzero(view.infos["active"])  # most agents are idle
        choices[active] = self._run(view.observations[active])
        return choices

    @torch.no_grad()
    def _run(self, observations: Array) -> Array:
        return self.actor(torch.from_numpy(observations).to(self.device)).cpu().numpy()

    @torch.no_grad()
    def _run_together(self, view: View) -> Array:
        """Idle agents take part, since they relay messages and keep their state."""
        actor: Any = self.actor
        observations = torch.from_numpy(view.observations).to(self.device)
        graph = {"edge_index": torch.from_numpy(view.edge_index).to(self.device)} if self.takes_graph else {}
        if not self.is_recurrent:
            return actor(observations, **graph).cpu().numpy()
        if self.state is None:
            self.state = actor.initial_state(len(observations))
        actions, self.state = actor(observations, state=self.state, **graph)
        return actions.cpu().numpy()
