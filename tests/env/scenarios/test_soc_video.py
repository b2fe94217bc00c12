"""The ring against geometry, Skyfield, and a few lines of plain Python."""

import math

import numpy as np
import pytest
from helpers import random_actions, run, world_of, world_settings
from hypothesis import given
from hypothesis import strategies as st
from skyfield.api import EarthSatellite, load

import satcache_env
from satcache_agents import View, load_policy
from satcache_agents.registry import BASELINES, names_for
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, EPOCH_JD, circular, footprint_rad, period_s, propagate
from satcache_env.scenarios.soc_video.features import share
from satcache_env.scenarios.soc_video.service import hops_to_others
from satcache_env.scenarios.soc_video.street import attach

SMALL = {"videos": 80, "users": 60, "requests_per_slot": 60, "capacity_mb": 10, "max_cycles": 12, "warmup_share": 0}


def test_iridium_has_its_known_period_link_and_footprint():
    assert period_s(780) == pytest.approx(6027, abs=1)
    assert footprint_rad(780, 8.2) * EARTH_RADIUS_KM == pytest.approx(2218, abs=3)
    assert world_of("soc_video", "paper").street.link_km == pytest.approx(4033, abs=3)


def test_positions_agree_with_skyfield():
    timescale = load.timescale(builtin=True)
    ring = [circular(period_s(780), 86.4, 0.3, anomaly) for anomaly in (0, 1)]
    ours = propagate(ring, EPOCH_JD, np.array([1234.0]))[0][0]
    a, b = (EarthSatellite.from_satrec(s, timescale).at(timescale.utc(2000, 1, 1, 0, 0, 1234)) for s in ring)
    assert np.linalg.norm(ours[0] - ours[1]) == pytest.approx((a - b).distance().km, abs=1e-3)
    assert ours[0] == pytest.approx(a.position.km, abs=1)  # the two frames differ by nutation


@pytest.mark.parametrize(("preset", "mean_mbps"), [("paper", 22), ("default", 25)])
def test_users_attach_to_the_highest_satellite_at_shannons_rate(preset, mean_mbps):
    world = world_of("soc_video", preset)
    config, positions, places = world.config, world.street.positions[17], world.audience.places
    access = attach(positions, places, np.arange(len(places), dtype=np.int32), world.radio)
    offsets = positions - EARTH_RADIUS_KM * places[:, None].astype(float)
    distance = np.linalg.norm(offsets, axis=2)
    elevation = np.degrees(np.arcsin((offsets * places[:, None]).sum(2) / distance))
    assert (access.satellite == elevation.argmax(1)).all()
    assert elevation.max(1).min() > 8.2 - 0.3  # the street is covered, but for the orbit's few km of wobble
    snr = np.where(elevation > 0, 10 ** (config.snr_db / 10) * (780 / distance) ** 2, 0)
    own = snr[np.arange(len(snr)), access.satellite]
    sinr = own / (1 + 10 ** (config.interference_db / 10) * (snr.sum(1) - own))
    assert access.rate_mbps == pytest.approx(config.bandwidth_mhz * np.log2(1 + sinr), rel=1e-3)
    assert access.rate_mbps.mean() == pytest.approx(mean_mbps, rel=0.02)


@given(st.integers(1, 64), st.integers(0, 2**64 - 1), st.integers(0, 63))
def test_hops_to_the_nearest_other_holder(ring, mask, here):
    mask, here = mask % 2**ring, here % ring
    ahead, behind = (
        min((k for k in range(1, ring) if mask >> (here + s * k) % ring & 1), default=ring) for s in (1, -1)
    )
    assert hops_to_others(np.uint64(mask), here, ring) == (ahead, behind)


@pytest.mark.parametrize(
    "changes", [{}, {"max_hops": 1}, {"chunk_segments": 1}, {"propagation": False, "reward": "own"}]
)
def test_delay_hits_and_rewards_match_plain_python(changes):
    world, twin = (world_of("soc_video", "default", **SMALL, **changes) for _ in range(2))
    config, rng = world.config, np.random.default_rng(0)
    flight = config.propagation / 299.792458
    delay = hits = local = saved = rewards = 0
    for cycle in range(12):
        rewards += world.step(random_actions(world.contract, rng)).mean()
        users, videos = twin.audience.next_slot(cycle)
        access = attach(world.street.positions[cycle], world.audience.places, users, world.radio)
        for video, here, rate, range_km in zip(videos, *access, strict=True):
            segments = world.audience.segments[video]
            for k, first in enumerate(range(0, segments, config.chunk)):
                size = min(config.chunk, segments - first)
                holders = np.flatnonzero(world.held(np.array([video * config.stride + k]))[0])
                hops = min((min(abs(h - here), 11 - abs(h - here)) for h in holders), default=99)
                ground = size * 4000 / 14.3 + 1500 * flight
                ring = hops * (size * 4000 / 80 + world.street.link_km * flight)
                hit = hops <= changes.get("max_hops", 5) and ring <= ground
                delay += size * 4000 / float(rate) + float(range_km) * flight + (ring if hit else ground)
                saved += (ground - ring) * hit
                hits += hit * size / segments
                local += (hops == 0) * size / segments
    metrics = world.metrics()
    assert 0 < local < hits < metrics["requests"] == 720
    assert [metrics[key] * 720 for key in ("delay_ms", "hit_ratio", "local_hit_ratio")] == pytest.approx(
        [delay, hits, local]
    )
    assert rewards == pytest.approx(saved * world.reward_per_ms)


def test_the_papers_reward_is_zero_with_no_hits_and_positive_with_some():
    world = world_of("soc_video", reward="paper")
    rewards = [world.step(np.ones((4, 16))) for _ in range(20)]
    assert not rewards[0].any() and np.isfinite(rewards).all() and np.mean(rewards[5:]) > 0


def test_the_papers_reward_by_hand(write):
    world = world_of("soc_video", "single", reward="paper", trace=write("t.txt", "a\na\n"))
    world.step(np.ones((1, world.contract.candidates)))
    reward = world.step(np.ones((1, world.contract.candidates)))  # popularity 1, hit ratio 1
    assert reward[0] == pytest.approx(math.exp(-world.latest[0, 0] / 1000))


def test_features_tell_the_past_as_plain_python_does():
    world, rng = world_of("soc_video", "default", **SMALL), np.random.default_rng(0)
    counts, total = np.zeros((11, world.contract.items)), 0
    for _ in range(10):
        world.step(random_actions(world.contract, rng))
        counts, total = counts * 2 ** (-1 / 30), total * 2 ** (-1 / 30) + 1
        np.add.at(counts, (np.repeat(np.arange(11), np.diff(world.requests.start)), world.requests.items), 1)
    view, ids = View(world, "local"), world.infos["item_ids"]
    for agent, place in zip(*np.nonzero(ids >= 0), strict=True):
        item = ids[agent, place]
        assert view.feature("cached")[agent, place] == world.held(np.array([item]))[0, agent]
        for name, step in (("rate_here", 0), ("rate_ahead", 1), ("rate_behind", -1)):
            expected = min(counts[(agent + step) % 11, item] / total / (60 / 11), 1)
            assert share(view.feature(name))[agent, place] == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_the_satellite_ahead_has_served_the_users_that_come_next():
    world = world_of("soc_video", "paper")
    users = np.arange(2000, dtype=np.int32)
    now, later = (
        attach(world.street.positions[t], world.audience.places, users, world.radio).satellite for t in (0, 55)
    )
    assert np.mean((later + 1) % 11 == now) > 0.97


def test_demand_is_the_same_under_every_policy():
    seen = set()
    for name in [*names_for(BASELINES, "soc_video"), "maddpg"]:
        needed = world_settings(name, world_of("soc_video").contract)
        world = world_of("soc_video", seed=9, drift_per_hour=20, new_videos_per_hour=5, **needed)
        policy, log = load_policy(name, world.contract), []
        policy.reset(0)
        while not world.done:
            world.step(policy.act(View(world, policy.knows)))
            log.append(b"".join(part.tobytes() for part in world.requests))
        seen.add(b"".join(log))
    assert len(seen) == 1


def test_lru_reproduces_the_papers_figures():
    runs = [run("soc_video", "lru", "paper", seed) for seed in range(4)]
    assert np.mean([metrics["hit_ratio"] for metrics in runs]) == pytest.approx(0.46, abs=0.03)
    assert np.mean([metrics["delay_ms"] for metrics in runs]) == pytest.approx(1722, rel=0.03)


def test_a_real_trace_runs_on_the_whole_ring_and_is_not_repeated(data):
    with pytest.warns(SatCacheWarning, match="51 slots, not 300"):
        metrics = run("soc_video", "lru", "default", trace=data / "traces/ml-latest-small/ratings.csv")
    assert metrics["requests"] == 100_836 - 17 * 2000 and metrics["local_hit_ratio"] < metrics["hit_ratio"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"capacity": 1}, "did you mean 'capacity_mb'"),
        ({"capacity_mb": -1}, "capacity_mb=-1: must be at least 0"),
        ({"capacity_mb": float("nan")}, "finite"),
        ({"satellites": 5}, "gaps in the street"),
        ({"max_hops": 6}, "slower than the ground station"),
        ({"reward": "mine"}, "choose from team, own, paper"),
        ({"trace": "nowhere.csv"}, "nowhere.csv does not exist"),
        ({"preset": "papre"}, "did you mean 'paper'"),
        ({"videos": 10**7, "chunk_segments": 1, "satellites": 64}, "GiB"),
    ],
)
def test_bad_settings_name_the_cause(settings, message):
    with pytest.raises(SatCacheError, match=message):
        satcache_env.make("soc_video", **settings)
