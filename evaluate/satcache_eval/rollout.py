"""One episode of one policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from satcache_agents import Policy, View
from satcache_agents.resolve import PolicySpec, resolve
from satcache_agents.resolved import Resolved
from satcache_env import Array, SatCacheError, Task
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World
from satcache_env.user_code import call


class Prepared(NamedTuple):
    world: World
    policy: Policy
    resolved: Resolved
    changes: dict[str, Any]  # the settings in which the world differs from the task's


def prepare(task: Task, spec: PolicySpec) -> tuple[World, Policy]:
    """Build a world and a policy for `rollout`.

    Args:
        task: From `satcache_env.task`.
        spec: A policy, named in any way that `load_policy` takes.

    Returns:
        The world, with any settings that the policy changes, and the policy.
    """
    prepared = prepared_for(task, spec)
    return prepared.world, prepared.policy


def prepared_for(task: Task, spec: PolicySpec) -> Prepared:
    world = task.world()
    resolved = resolve(spec, world.contract)
    changes = resolved.world_settings(world.contract)
    if changes:
        world = task.changed(**changes).world()
    return Prepared(world, resolved.build(world.contract), resolved, changes)


def rollout(world: World, policy: Policy, seed: int, watch: Callable[[Array], None] | None = None) -> dict[str, float]:
    """Run one episode.

    Args:
        world: The world, which is reset.
        policy: A policy that was built for it.
        seed: The episode's seed.
        watch: Called after each step with the rewards, [agent].

    Returns:
        The episode's metrics.
    """
    world.reset(seed)
    call("a policy's reset", policy.reset, seed=derived_seed("policy", seed))
    view = View(world, policy.knows)
    while not world.done:
        rewards = world.step(call("a policy's act", policy.act, view=view))
        if watch:
            watch(rewards)
    metrics = world.metrics()
    if metrics.get("requests") and not math.isfinite(metrics.get("delay_ms", 0)):
        raise SatCacheError(f"the episode's delay_ms is {metrics['delay_ms']}; some setting or action is too extreme")
    return metrics
