"""The satellites over uav_relief, the files that it takes, and the settings that it refuses."""

import numpy as np
import pytest
from helpers import run, world_of

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.orbits.ground import ground_positions, sight
from satcache_env.orbits.propagate import period_s, propagate
from satcache_env.orbits.shell import walker
from satcache_env.scenarios.uav_relief.passes import rate_share


def test_the_serving_satellite_is_kept_until_it_sets_and_is_then_the_highest_of_the_whole_shell():
    passes = world_of("uav_relief").passes
    shell, seconds = walker("delta", 72, 22, 53, period_s(550), 1), 10.0 * np.arange(150)
    ground = ground_positions(np.array([[37.2, 37.0]]), shell.start_jd, seconds)
    elevations = sight(propagate(shell.satellites, shell.start_jd, seconds)[0], *ground)[1][:, 0]
    serving = elevations[0].argmax()
    for sample, elevation in enumerate(elevations):
        serving = serving if elevation[serving] >= 25 else elevation.argmax()
        assert (passes.satellite[sample], passes.elevation_deg[sample]) == (serving, pytest.approx(elevation[serving]))
    assert len(set(passes.satellite[:150])) > 5
    assert 55 < 75 * passes.rate_share.mean() < 65


def test_the_beams_rate_follows_the_range_worked_by_hand():
    assert rate_share(550, 90) == pytest.approx(1)
    assert rate_share(550, 25) == pytest.approx(np.log(1 + 10 * (550 / 1123) ** 2) / np.log(11), rel=1e-3)


def test_with_no_satellite_in_view_nothing_is_fetched():
    world = world_of("uav_relief", satellites=96, planes=8, range_m=2000, max_cycles=120)
    fetched = {True: 0, False: 0}
    while not world.done:
        is_dark = not world.scene.beam.rate_mbps[6 * world.cycle : 6 * world.cycle + 8].any()
        world.step([0, 1, 2])
        fetched[is_dark] += (world.outcomes().source == world.source_names.index("satellite")).sum()
    assert fetched[True] == 0 < fetched[False] and (world.scene.beam.rate_mbps == 0).mean() > 0.3


@pytest.mark.slow
def test_real_orbits_keep_a_satellite_in_view(data):
    with pytest.warns(SatCacheWarning, match="left out"):
        world = world_of("uav_relief", orbits=data / "orbits/starlink.tle")
    assert world.passes.elevation_deg.min() >= 25 and 0.6 < world.passes.rate_share.mean() < 0.9


@pytest.mark.parametrize("longitudes", [(37.0, 37.01), (179.995, -179.995)])
def test_a_table_gives_the_crowds_places_and_sizes(write, longitudes):
    table = write("camps.csv", "name,lat,lon,population\nA,45,{},300\nB,45.01,{},100\n".format(*longitudes))
    world = world_of("uav_relief", crowd_table=table)
    east, north = 1113.2 * np.cos(np.radians(45.005)), 1113.2
    expected = [[1000 - east / 2, 1000 - north / 2], [1000 + east / 2, 1000 + north / 2], [1000, 1000]]
    np.testing.assert_allclose(world.scene.crowds.places_m[0], expected, atol=0.5)
    assert list(world.scene.crowds.mean_mbps) == [13.5, 4.5] and world.contract.candidates == 3


def test_a_tables_columns_can_be_named_and_its_places_must_fit_the_area(write):
    table = write("camps.csv", "a,b\n45,37\n45.1,37\n")
    with pytest.raises(SatCacheError, match=r"spread over 11,13\d m, which is more than area_m=2000"):
        world_of("uav_relief", crowd_table=table, columns="crowd_table.latitude=a,longitude=b")


def test_a_trace_is_replayed_once_in_order_and_ends_the_episode(write):
    asked = np.random.default_rng(0).integers(50, size=700)
    trace = write("t.txt", "".join(f"i{item}\n" for item in asked))
    with pytest.warns(SatCacheWarning, match="700 requests, so an episode ends after about 9 slots"):
        world = world_of("uav_relief", trace=trace)
    items = []
    while not world.done:
        world.step([0, 1, 2])
        items += list(world.outcomes().item)
    assert len(items) == 700 and len(set(zip(items, asked, strict=True))) == 50 and world.cycle < 16
    assert run("uav_relief", "busiest", trace=trace, max_cycles=None)["requests"] == 700


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"battery_wh": 15}, "battery_wh=15 is too small to reach a pad"),
        ({"speed_mps": 1}, "too small to reach a pad"),
        ({"beam_mbps": 3}, "the beam needs at least 10.7 s for an item"),
        ({"bandwidth_mhz": 0.1}, "a UAV overhead needs"),
        ({"latitude": 80}, "no satellite rises above 25° at latitude 80"),
        ({"planes": 7}, "must be a multiple of planes=7"),
        ({"demand_mbps": 10_000, "max_cycles": 10**5}, "lower demand_mbps"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(SatCacheError, match=message):
        satcache_env.make("uav_relief", **settings)
