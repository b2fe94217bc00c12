"""leo_cdn's settings give what they say."""

import warnings

import numpy as np
import pytest
from helpers import run, world_of

import satcache_env
from satcache_env import SatCacheWarning


@pytest.mark.parametrize(("share", "length_s"), [(0.9, 60), (0.6, 1), (0.1, 60), (0.5, 300)])
def test_gateways_are_down_for_the_share_of_the_time_that_is_set(share, length_s):
    world = world_of("leo_cdn", outage_share=share, outage_s=length_s, gateway_count=100, max_cycles=300)
    down = []
    for cycle in range(1, 300):
        world.scene.play(cycle - 1)
        world.scene.move_on(cycle - 1)
        down.append(~world.working)
    assert np.mean(down) == pytest.approx(share, abs=0.02)


def test_outages_that_must_be_longer_than_set_get_a_warning():
    with pytest.warns(SatCacheWarning, match="outages last 540 s on average"):  # nine slots down for each one up
        satcache_env.make("leo_cdn", "tiny", outage_share=0.9, outage_s=60)
    with warnings.catch_warnings(action="error"):
        satcache_env.make("leo_cdn", "tiny", outage_share=0.9, outage_s=900)


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_the_timeout_changes_nothing_while_every_request_has_a_path_and_none_is_dropped():
    def figures(timeout_ms):
        settings = {"timeout_ms": timeout_ms, "max_cycles": 12, "gateway_gbps": 400, "link_gbps": 400}
        world = world_of("leo_cdn", **settings)
        rewards = [world.step(np.ones((24, world.contract.candidates)))[0] for _ in range(12)]
        saved = world.marginal_savings(np.arange(24), np.full(24, world.top.items[0, 0]))
        planned = run("leo_cdn", "planner", **settings)
        assert planned["unreachable_share"] == 0
        bound = satcache_env.task("leo_cdn", "tiny", **settings).bound(0)
        return bound, rewards, saved.tolist(), planned

    assert figures(200) == figures(1000)


@pytest.mark.parametrize("hops", [0, 1, 2])
def test_a_cache_serves_others_only_as_far_as_the_directory_reaches(hops):
    world = world_of("leo_cdn", caching="lru", routing="smoothed", directory_hops=hops)
    longest = 0
    while not world.done:
        world.step(np.zeros((24, world.contract.candidates)))
        longest = max(longest, (world.served.fetches.links >= 0).sum(axis=1).max())
    assert longest == hops


def test_without_the_daily_curve_the_forecasts_are_those_of_flat_demand_and_the_requests_stay():
    usual, blind, flat = (world_of("leo_cdn", **one) for one in ({}, {"knows_daily_curve": False}, {"daily_swing": 0}))
    for world in (usual, blind, flat):
        world.step(np.ones((24, world.contract.candidates)))
    np.testing.assert_allclose(blind.forecast, flat.forecast, rtol=1e-5)
    np.testing.assert_equal(blind.served.slot, usual.served.slot)
    assert not np.allclose(blind.forecast, usual.forecast, rtol=0.1)
