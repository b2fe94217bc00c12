"""Constellations, links and paths, against Hypatia, Skyfield, real files and plain Python."""

import json
from itertools import product

import numpy as np
import pytest
from helpers import run, world_of
from sgp4.exporter import export_omm
from skyfield.api import EarthSatellite, load, wgs84

from satcache_env import SatCacheError
from satcache_env.orbits.ground import ground_positions, sight
from satcache_env.orbits.links import AHEAD, EAST, connected_share, shell_links
from satcache_env.orbits.paths import betweenness, shortest_paths
from satcache_env.orbits.propagate import EPOCH_JD, LIGHT_KM_PER_MS, circular, orbit_angles, period_s, propagate
from satcache_env.orbits.recover import pick_shell, shells_in
from satcache_env.orbits.shell import walker


def links_at(shell, seconds, cutoff=70):
    position, velocity = propagate(shell.satellites, shell.start_jd, np.array(seconds, float))
    return position, shell_links(shell, position, velocity, cutoff)


def test_round_trips_match_hypatias_from_manila_to_dalian(data):
    nanoseconds, expected_ns = np.loadtxt(data / "orbits/kuiper_manila_dalian_rtt.csv", delimiter=",").T
    shell, seconds = walker("delta", 34, 34, 51.9, 86_400 / 14.80, None), nanoseconds / 1e9
    position, links = links_at(shell, seconds, 90)
    places = np.array([[14.6042, 120.9822], [38.913811, 121.602322]])
    range_km = sight(position, *ground_positions(places, shell.start_jd, seconds))[0]
    manila, dalian = np.where(range_km <= 1260, range_km, np.inf).swapaxes(0, 1)
    to_dalian = shortest_paths(*links, dalian, np.array([len(shell)])).cost[0, :, :-1]
    assert 2 * (manila + to_dalian).min(axis=1) / LIGHT_KM_PER_MS == pytest.approx(expected_ns / 1e6, abs=0.01)


def test_a_station_sees_a_satellite_where_skyfield_does():
    timescale, satellite = load.timescale(builtin=True), walker("star", 1, 1, 70, period_s(1000), 0).satellites
    seconds = np.arange(0, 40_000, 3100.0)
    position = propagate(satellite, EPOCH_JD, seconds)[0]
    range_km, elevation = sight(position, *ground_positions(np.array([[39.9, 116.4]]), EPOCH_JD, seconds))
    seen = EarthSatellite.from_satrec(satellite[0], timescale) - wgs84.latlon(39.9, 116.4)
    altitude, _, distance = seen.at(timescale.utc(2000, 1, 1, 0, 0, seconds)).altaz()
    assert range_km.ravel() == pytest.approx(distance.km, abs=0.2)
    assert elevation.ravel() == pytest.approx(altitude.degrees, abs=0.01)


def test_a_star_has_no_links_across_its_seam_or_over_the_poles():
    position, (other, length) = links_at(walker("star", 10, 10, 90, period_s(1050), 3), [0, 700, 1900])
    latitude = np.degrees(np.arcsin(position[..., 2] / np.linalg.norm(position, axis=2)))
    assert length[..., AHEAD] == pytest.approx(2 * 7428 * np.sin(np.pi / 10), rel=0.003)
    for time, satellite in product(range(3), range(100)):
        linked = satellite < 90 and max(abs(latitude[time, [satellite, satellite + 10]])) <= 70
        assert np.isfinite(length[time, satellite, EAST]) == linked
        assert not linked or other[time, satellite, EAST] == satellite + 10


def test_a_delta_closes_on_itself_with_links_like_all_the_others():
    length = links_at(walker("delta", 12, 20, 53, period_s(550), 5), np.arange(0, 5700, 19))[1].length_km
    by_plane = length[..., EAST].reshape(-1, 12, 20).mean(axis=(0, 2))
    assert by_plane == pytest.approx(by_plane[0], rel=1e-3)


def test_no_link_passes_through_the_earth():
    assert np.isinf(links_at(walker("star", 1, 4, 90, period_s(550), 0), [0])[1].length_km).all()


def test_paths_match_floyd_warshall_and_never_cross_the_ground():
    rng = np.random.default_rng(0)
    other, cost = rng.integers(9, size=(4, 9, 2), dtype=np.int32), rng.uniform(1, 9, (4, 9, 2))
    cost[rng.random(cost.shape) < 0.4] = np.inf
    ground = np.where(rng.random((4, 9)) < 0.3, 0.1, np.inf)
    trees = shortest_paths(other, cost, ground, np.arange(10))
    for time in range(4):
        best = np.where(np.eye(9), 0, np.inf)
        for a, kind in product(range(9), range(2)):
            b = other[time, a, kind]
            best[a, b] = best[b, a] = min(best[a, b], cost[time, a, kind])
        for via in range(9):
            best = np.minimum(best, best[:, [via]] + best[via])
        np.testing.assert_allclose(trees.cost[:9, time, :9], best)
        np.testing.assert_allclose(trees.cost[9, time, :9], (best + ground[time]).min(axis=1))
    assert np.isinf(trees.cost[:9, :, :9]).any()


def test_betweenness_on_a_line_of_four():
    other, cost = np.array([[[1, 0], [2, 0], [3, 0], [3, 0]]], np.int32), np.tile([1, np.inf], (1, 4, 1))
    assert betweenness(shortest_paths(other, cost, np.full((1, 4), np.inf), np.arange(4))).tolist() == [0, 4, 4, 0, 0]


@pytest.mark.parametrize("name", ["iridium-NEXT.tle", "iridium-NEXT.json"])
def test_iridium_is_six_planes_of_eleven_with_a_seam(cli, data, name):
    facts = json.loads(cli("inspect", data / "orbits" / name, "--json")[1])
    assert (facts["kind"], facts["satellites"], facts["planes"], facts["seam"]) == ("orbits", 80, [11] * 6, True)
    length = links_at(pick_shell(data / "orbits" / name), [0, 9000])[1].length_km
    assert length[..., AHEAD] == pytest.approx(4033, abs=40)


def test_oneweb_has_twelve_planes_and_starlinks_shell_seventy_two(data):
    oneweb, starlink = pick_shell(data / "orbits/oneweb.tle"), pick_shell(data / "orbits/starlink.tle", 53.2, 540)
    assert len(oneweb.planes) == 12 and 50 <= min(oneweb.planes) <= max(oneweb.planes) <= 61
    assert (len(starlink.planes), len(starlink), all(starlink.adjacent)) == (72, 1312, True)
    with pytest.raises(SatCacheError, match=r"53\.22° at 540 km"):
        pick_shell(data / "orbits/starlink.tle", 30)


def recovered(write, nodes_deg, inclination_deg=97.6, smear_deg=0.0, slots=range(24)):
    """The shell of a file with these planes. A plane's nodes spread over `smear_deg`, in step with its slots."""
    records = []
    for (plane, node), slot in product(enumerate(nodes_deg), slots):
        angles = np.radians([node + smear_deg * slot / 24, (15 * slot + 7 * plane) % 360])
        satellite = circular(period_s(550), inclination_deg, *angles)
        satellite.intldesg = "00001A"
        records.append(export_omm(satellite, "SAT") | {"NORAD_CAT_ID": len(records) + 1})
    return shells_in(write("orbits.json", json.dumps(records)))[0]


@pytest.mark.parametrize("apart_deg", [0.4, 0.9])
def test_close_planes_are_told_apart_and_bunches_of_them_are_joined(write, apart_deg):
    shell = recovered(write, [first + apart_deg * i for first in (0, 8, 50, 58, 110) for i in range(2)])
    assert shell.planes == (24,) * 10 and shell.adjacent == (True,) * 9 + (False,)
    assert connected_share(shell) == 1


def test_bunches_of_thin_planes_keep_their_seams(write):
    shell = recovered(write, [first + 10 * i for first in (0, 70, 140) for i in range(3)], slots=[0, 12])
    assert shell.planes == (2,) * 9 and shell.adjacent == (True, True, False) * 3


def test_a_wide_plane_with_empty_slots_stays_one_plane(write):
    shell = recovered(write, range(0, 360, 30), 43, smear_deg=0.85, slots=[0, 1, 2, 3, 14, 15, 16, 17])
    assert shell.planes == (8,) * 12


def test_starlinks_polar_shell_has_twin_planes_and_is_connected(data):
    shell = pick_shell(data / "orbits/starlink.tle", 97.6, 546)
    assert len(shell) == 477 and max(shell.planes) <= 25 and connected_share(shell) == 1


def test_real_planes_link_to_their_nearest_and_at_most_once_each_way(data):
    shell = pick_shell(data / "orbits/oneweb.tle")
    other, length = links_at(shell, [400_000])[1]
    plane = np.repeat(np.arange(12), shell.planes)
    linked = np.flatnonzero(np.isfinite(length[0, :, EAST]))
    partners = other[0, linked, EAST]
    assert len(set(partners)) == len(linked) > 350 and (plane[partners] == plane[linked] + 1).all()
    along = orbit_angles(*propagate(shell.satellites, shell.start_jd, np.array([400_000.0])))[1][0]
    for satellite, partner in zip(linked, partners, strict=True):
        assert partner == np.where(plane == plane[satellite] + 1, np.cos(along - along[satellite]), -2).argmax()


def test_the_ring_can_be_a_real_plane(data):
    real = {"orbits": data / "orbits/iridium-NEXT.tle", "plane": 3}
    assert len(world_of("soc_video", **real).contract.agents) == 11
    ideal, measured = (run("soc_video", "lru", "paper", max_cycles=30, **changes) for changes in ({}, real))
    assert measured["delay_ms"] == pytest.approx(ideal["delay_ms"], rel=0.01) and measured != ideal
    with pytest.raises(SatCacheError, match="plane=6 must be below 6"):
        world_of("soc_video", **real | {"plane": 6})
