"""uav_relief as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.uav_relief.bound import bound, note
from satcache_env.scenarios.uav_relief.config import PRESETS, Config
from satcache_env.scenarios.uav_relief.world import ReliefWorld

SCENARIO = Scenario(
    name="uav_relief",
    summary="Steering UAVs with caches and batteries over crowds, behind one satellite beam",
    settings=Config,
    presets=PRESETS,
    world=ReliefWorld,
    bound=bound,
    bound_note=note,
    reference="busiest",
)
