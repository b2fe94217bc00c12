"""One episode of one policy."""

from satcache_agents import Policy, View
from satcache_agents.resolve import PolicySpec, load_policy, world_settings
from satcache_env import Task
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World


def prepare(task: Task, spec: PolicySpec) -> tuple[World, Policy]:
    """A world and the named policy for it, with any settings that the policy changes."""
    world = task.world()
    if changes := world_settings(spec, world.contract):
        world = task.changed(**changes).world()
    return world, load_policy(spec, world.contract)


def rollout(world: World, policy: Policy, seed: int) -> dict[str, float]:
    """The episode's metrics."""
    world.reset(seed)
    policy.reset(derived_seed("policy", seed))
    view = View(world, policy.knows)
    while not world.done:
        world.step(policy.act(view))
    return world.metrics()
