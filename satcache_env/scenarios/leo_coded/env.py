"""leo_coded as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.leo_coded.bound import bound, note
from satcache_env.scenarios.leo_coded.config import PRESETS, Config
from satcache_env.scenarios.leo_coded.world import CodedWorld

SCENARIO = Scenario(
    name="leo_coded",
    summary="Coded caching, with several satellites in view of each user",
    settings=Config,
    presets=PRESETS,
    world=CodedWorld,
    bound=bound,
    bound_note=note,
    reference="most_popular",
    objective="cost",
)
