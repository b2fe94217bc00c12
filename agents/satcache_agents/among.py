"""The Gymnasium view of one agent, with the others following a policy that is named as in a benchmark."""

from collections.abc import Callable
from functools import partial
from typing import Any

import satcache_env
from satcache_agents.each_world import EachWorld
from satcache_agents.names import registered
from satcache_agents.policy import Policy, View
from satcache_agents.resolve import PolicySpec, resolve
from satcache_env.adapters.gym_views import OneAgentEnv, Step
from satcache_env.core.env import SatCacheEnv
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError
from satcache_env.registry import find


def one_agent(
    scenario: str, others: PolicySpec | None = None, agent: str | None = None, **settings: Any
) -> OneAgentEnv:
    """By default the first agent, among others that follow the scenario's reference policy."""
    env = satcache_env.make(scenario, **settings)
    usual = find(scenario).reference
    if "constellation" in env.world.offers:
        usual = "tuned_rule"  # its reference runs inside the world, for all satellites or none
    contract = env.contract
    resolved = resolve(others or registered(usual, contract.scenario), contract)
    if resolved.world_settings(contract).get("caching") == "placement":
        raise SatCacheError(f"{others} plans every cache, and would leave the agent none; choose other `others`")
    if resolved.world_settings(contract).get("interface") == "candidates":
        scoring = resolved.build(env.world.scored_contract)  # type: ignore[attr-defined]
        return _AmongScorers(env, EachWorld(scoring, resolved.build), agent)
    return OneAgentEnv(env, partial(_follow, EachWorld(resolved.build(contract), resolved.build)), agent)


class _AmongScorers(OneAgentEnv):
    """One agent under the compact or discrete interface, among others that score every candidate."""

    def __init__(self, parallel: SatCacheEnv, policy: Policy, agent: str | None) -> None:
        super().__init__(parallel, lambda world: _follow(policy, world.unwrapped), agent)

    def step(self, action: Any) -> Step:
        world: Any = self.world
        world.require_running()
        world.others = self.index, world.scored_contract.checked(self.act())
        return self._ended(float(world.step([action] * len(self.contract.agents))[self.index]))


one_agent.metadata = OneAgentEnv.metadata  # type: ignore[attr-defined]  # Gymnasium looks for render modes here


def _follow(policy: Policy, world: World) -> Callable[[], Any]:
    policy.reset(derived_seed("policy", world.seed or 0))
    return partial(policy.act, View(world, policy.knows))
