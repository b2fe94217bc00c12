"""uav_d2d as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.uav_d2d.bound import bound, note
from satcache_env.scenarios.uav_d2d.config import PRESETS, Config
from satcache_env.scenarios.uav_d2d.world import UavWorld

SCENARIO = Scenario(
    name="uav_d2d",
    summary="UAVs and devices caching together in one cell",
    settings=Config,
    presets=PRESETS,
    world=UavWorld,
    bound=bound,
    bound_note=note,
    reference="most_popular",
)
