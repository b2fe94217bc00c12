"""A world whose links cannot carry its requests is refused, and a busy one is not."""

import pytest

import satcache_env
from satcache_env import SatCacheError


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("uav_d2d", {"macro_power_dbm": -50}),
        ("uav_d2d", {"noise_dbm_per_hz": -90}),
        ("uav_d2d", {"backhaul_bandwidth_mhz": 0.01}),
        ("uav_d2d", {"requests_per_user": 100}),
        ("uav_d2d", {"item_mbit": 1000}),
        ("uav_d2d", {"radius_m": 50_000}),
        ("uav_d2d", {"vary": {"macro_power_dbm": "-50:43"}}),
        ("soc_video", {"feeder_rate_mbps": 0.001}),
        ("soc_video", {"bandwidth_mhz": 0.001}),
        ("leo_routing", {"ground_rate_mbps": 0.001}),
    ],
    ids=str,
)
def test_links_that_cannot_carry_the_requests_are_refused(scenario, settings):
    with pytest.raises(SatCacheError, match="the links cannot carry the requests"):
        satcache_env.make(scenario, **settings)


def test_ten_times_the_users_still_run():
    assert len(satcache_env.make("uav_d2d", users=600).possible_agents) == 603
