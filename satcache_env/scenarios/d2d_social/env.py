"""d2d_social as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.d2d_social.bound import bound, note
from satcache_env.scenarios.d2d_social.config import PRESETS, Config
from satcache_env.scenarios.d2d_social.world import SocialWorld

SCENARIO = Scenario(
    name="d2d_social",
    summary="Caching in a cell of three tiers, for users with tastes and friends",
    settings=Config,
    presets=PRESETS,
    world=SocialWorld,
    bound=bound,
    bound_note=note,
    reference="lru",
)
