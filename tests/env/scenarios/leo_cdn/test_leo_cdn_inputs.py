"""leo_cdn on a user's own cities, gateways, trace and orbits, and on impossible ones."""

import math

import numpy as np
import pytest
from helpers import world_of
from plain_leo_cdn import Plain

import satcache_env
from satcache_agents import View
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import prepare


def test_a_users_own_cities_gateways_and_trace_are_used_as_they_are(write):
    cities = write("c.csv", "City;Lat;Lon;Population\nOslo;59,9;10,7;700000\nLima;-12,0;-77,0;9000000\n")
    gateways = write("g.csv", "name,lat,lon,capacity_mbps\nA,50,8,2000\nB,-10,-70,\n")
    trace = write("t.csv", "item,lat,lon\n" + "a,35.7,139.7\nb,-33.9,151.2\n" * 50)
    world = world_of("leo_cdn", cities=cities, gateways=gateways, trace=trace, max_cycles=None)
    graph = Plain(world)
    world.step(np.zeros((24, world.contract.candidates)))
    tokyo = np.array([math.cos(0.62308) * math.cos(2.43823), math.cos(0.62308) * math.sin(2.43823), math.sin(0.62308)])
    slot = world.served.slot
    np.testing.assert_allclose(slot.access_ms[::2], [graph.slant(s, tokyo) for s in slot.satellite[::2]], rtol=1e-4)
    assert world.ground.gateway_gbps.tolist() == [2, 8] and len(world.ground.cities) == 2


def test_of_two_columns_of_names_the_first_names_the_cities(write):
    cities = write("c.csv", "name,lat,lon,name\nLagos,6.5,3.4,Nigeria\nLima,-12,-77,Peru\n")
    assert world_of("leo_cdn", cities=cities, gateway_count=1).city_table.name.tolist() == ["Lagos", "Lima"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gateways": "lat,lon\n89,0\n", "altitude_km": 550}, "no gateway is in sight of the shell"),
        ({"gateways": "lat,lon,capacity\n10,0,-5\n"}, "line 2: the capacity '-5'"),
        ({"gateways": "lat,height\n10,0\n"}, "no column named 'longitude'"),
        ({"cities": "lat,lon,population\n"}, "no rows of data"),
        ({"cities": "lat,lon,population\n1,2,0\n"}, "nobody lives"),
        ({"cities": "lat,lon\n1,2\n"}, "gateway_count=4 must be at most the 1 cities"),
        ({"writes_per_day": -1}, "writes_per_day=-1: must be at least 0"),
    ],
)
def test_impossible_settings_name_their_cause(write, settings, message):
    files = {key: write("table.csv", value) for key, value in settings.items() if isinstance(value, str)}
    with pytest.raises(SatCacheError, match=message):
        satcache_env.make("leo_cdn", "tiny", **settings | files)


@pytest.mark.slow
def test_it_runs_on_the_real_shell_with_real_gateways(data):
    real = {"orbits": data / "orbits/starlink.tle", "gateways": data / "orbits/gateways.csv", "max_cycles": 30}
    with pytest.warns(SatCacheWarning, match="beyond the shell"):
        world, policy = prepare(
            satcache_env.task("leo_cdn", "starlink", shell_inclination_deg=53.2, shell_altitude_km=540, **real),
            "starcdn",
        )
    world.reset(0)
    while not world.done:
        world.step(policy.act(View(world, "local")))
    assert len(world.contract.agents) == 1312 and world.metrics()["hit_ratio"] > 0.1
    assert world.metrics()["unreachable_share"] < 0.02
