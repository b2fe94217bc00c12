"""The Gymnasium view of one agent, with the others following a policy that is named as in a benchmark."""

from collections.abc import Callable
from functools import partial
from typing import Any

import satcache_env
from satcache_agents.policy import Policy, View
from satcache_agents.resolve import PolicySpec, load_policy
from satcache_env.adapters.gym_views import OneAgentEnv
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World
from satcache_env.registry import find


def one_agent(
    scenario: str, others: PolicySpec | None = None, agent: str | None = None, **settings: Any
) -> OneAgentEnv:
    """By default the first agent, among others that follow the scenario's reference policy."""
    env = satcache_env.make(scenario, **settings)
    return OneAgentEnv(env, partial(_follow, load_policy(others or find(scenario).reference, env.contract)), agent)


one_agent.metadata = OneAgentEnv.metadata  # type: ignore[attr-defined]  # Gymnasium looks for render modes here


def _follow(policy: Policy, world: World) -> Callable[[], Any]:
    policy.reset(derived_seed("policy", world.seed or 0))
    return partial(policy.act, View(world, policy.knows))
