"""leo_cdn as the registry sees it."""

from satcache_env.core.scenario import Scenario
from satcache_env.scenarios.leo_cdn.bound import bound, note
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.presets import PRESETS, TEST_WORLDS
from satcache_env.scenarios.leo_cdn.world import CdnWorld

SCENARIO = Scenario(
    name="leo_cdn",
    summary="Caching and routing together on a whole constellation",
    settings=Config,
    presets=PRESETS,
    world=CdnWorld,
    bound=bound,
    bound_note=note,
    reference="second_hit",
    test_worlds={"stress": "day", **dict.fromkeys(TEST_WORLDS, "varied")},
    revision=2,
)
