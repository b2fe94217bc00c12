"""One episode of one policy."""

from satcache_agents import Policy, View
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World


def rollout(world: World, policy: Policy, seed: int) -> dict[str, float]:
    """The episode's metrics."""
    world.reset(seed)
    policy.reset(derived_seed("policy", seed))
    view = View(world, policy.knows)
    while not world.done:
        world.step(policy.act(view))
    return world.metrics()
