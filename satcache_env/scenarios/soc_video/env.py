"""soc_video as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.soc_video.bound import bound, note
from satcache_env.scenarios.soc_video.config import PRESETS, Config
from satcache_env.scenarios.soc_video.world import RingWorld

SCENARIO = Scenario(
    name="soc_video",
    summary="Cooperative video caching on a ring of LEO satellites",
    settings=Config,
    presets=PRESETS,
    world=RingWorld,
    bound=bound,
    bound_note=note,
    reference="lru",
)
