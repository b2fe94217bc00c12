"""The paper's "Optimal". Routing changes what is cached, so it is an ideal to measure against and not a proof."""

from satcache_env.scenarios.leo_routing.config import Config
from satcache_env.scenarios.leo_routing.world import RoutingWorld


def note(config: Config) -> str:
    return (
        "The bound is an ideal, not a proof: each request goes to the nearest cache that has its item at that moment."
    )


def bound(world: RoutingWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    while not world.done:
        world.step_ideally()
    return {key: value for key, value in world.metrics().items() if key != "signalling_gb"}  # it needs no tables
