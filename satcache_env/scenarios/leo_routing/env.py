"""leo_routing as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.leo_routing.bound import bound, note
from satcache_env.scenarios.leo_routing.config import PRESETS, Config
from satcache_env.scenarios.leo_routing.world import RoutingWorld

SCENARIO = Scenario(
    name="leo_routing",
    summary="Routing requests to the ground or to a cache, over a constellation",
    settings=Config,
    presets=PRESETS,
    world=RoutingWorld,
    bound=bound,
    bound_note=note,
    reference="spfr",
)
