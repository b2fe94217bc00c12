"""leo_cdn with several shells, PoPs and chosen countries."""

import json
import pickle
import warnings

import numpy as np
import pytest
from helpers import REAL_NETWORK, random_actions, run, world_of
from matplotlib.figure import Figure

import satcache_env
from satcache_agents import View
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import prepare, rollout
from satcache_train import train

TWO = [
    {"satellites": 24, "planes": 6, "altitude_km": 6000, "inclination_deg": 53},
    {"satellites": 18, "planes": 3, "altitude_km": 5000, "inclination_deg": 80, "phasing": 1},
]


def idle_step(world):
    world.step(np.zeros((len(world.contract.agents), world.contract.candidates)))
    return world.served


@pytest.mark.parametrize("shells", [TWO, json.dumps(TWO), ["53:24/6@6000", TWO[1]], " 53:24/6/1@6000, 80:18/3@5e3"])
def test_shells_may_be_written_in_several_ways(shells):
    assert satcache_env.task("leo_cdn", "tiny", shells=shells).settings.shells == "53:24/6/1@6000,80:18/3/1@5000"


def test_a_list_of_one_shell_is_that_shell():
    assert run("leo_cdn", "starcdn", shells="53:24/6@6000") == run("leo_cdn", "starcdn")


def test_links_stay_within_a_shell_and_users_and_gateways_see_both():
    world = pickle.loads(pickle.dumps(world_of("leo_cdn", shells=TWO)))
    second = world.edge_index() >= 24
    assert (second[0] == second[1]).all() and 0 < second[0].mean() < 1
    served = idle_step(world)
    assert 0.1 < np.mean(served.slot.satellite >= 24) < 0.9 and (served.network.routes.gateway[:, 0] >= 0).all()


def test_a_gateway_is_ranked_by_the_whole_way_to_its_pop(write):
    """Two gateways on the equator, 10° apart. Fibre of 1.5 times 1,113 km, there and back at 2c/3, takes 16.7 ms."""
    gateways = write("g.csv", "lat,lon\n0,0\n0,10\n")
    plain = world_of("leo_cdn", gateways=gateways).network.routes
    world = world_of("leo_cdn", gateways=gateways, pops=write("p.csv", "lat,lon\n0,10\n50,100\n"), feeder_ms=3)
    routes = world.network.routes
    assert set(plain.gateway[:, 0]) == {0, 1} and set(routes.gateway[:, 0]) == {1}
    for gateway, added_ms in enumerate([19.71, 3]):
        added = routes.ms[routes.gateway == gateway] - plain.ms[plain.gateway == gateway]
        assert added == pytest.approx(added_ms, abs=0.01)


def test_a_hit_in_space_pays_the_radio_alone_and_one_at_a_pop_spares_the_origin():
    common = {"pop_count": 4, "routing": "nearest", "directory_hops": 0}
    plain = run("leo_cdn", "lru", **common)
    fixed = run("leo_cdn", "lru", **common, radio_ms=5, feeder_ms=11, pop_cache_items=40)
    assert fixed["hit_ratio"] == plain["hit_ratio"] and fixed["pop_hit_ratio"] > 0.1
    added_ms = 5 + 11 * (1 - fixed["hit_ratio"]) - 200 * fixed["pop_hit_ratio"]
    assert fixed["delay_ms"] == pytest.approx(plain["delay_ms"] + added_ms)


def test_requests_ask_pops_in_the_shares_of_the_split():
    world = world_of("leo_cdn", pop_count=4, pop_cache_items=5, requests_per_slot=40_000, capacity_items=0)
    world.step(random_actions(world.contract, np.random.default_rng(0)))
    served = world.served
    pops = world.ground.backhaul.pop[served.network.routes.gateway]
    expected = np.bincount(pops[served.slot.satellite].ravel(), served.split[served.slot.satellite].ravel())
    assert np.bincount(world.ground.backhaul.pop[served.fetches.gateway]) == pytest.approx(expected, rel=0.04)


def test_a_cache_earns_the_origins_delay_only_for_items_that_the_pop_lacks():
    def differences(origin_ms, pop_cache_items):
        settings = {"pop_count": 1, "directory_hops": 0, "routing": "nearest", "reward": "difference"}
        world = world_of("leo_cdn", origin_ms=origin_ms, pop_cache_items=pop_cache_items, **settings)
        for _ in range(5):
            rewards = world.step(np.ones((24, world.contract.candidates)))
        return rewards, world.unwrapped

    assert differences(200, 1000)[0] == pytest.approx(differences(0, 1000)[0])  # whatever is on board passed the PoP
    rewards, world = differences(200, 3)
    pop = world.delivery.ground_caches[0].caches
    lacking = (world.served.fetches.hit) & ~np.isin(world.served.slot.item, pop.stored[0, : pop.filled[0]])
    gained = rewards - differences(0, 3)[0]
    assert lacking.any() and gained.sum() == pytest.approx(200 * lacking.sum() * world.reward_per_ms)


def test_countries_keeps_the_very_requests_that_they_make_in_the_whole_world():
    whole, part = (world_of("leo_cdn", flash_crowds_per_hour=5, countries=kept) for kept in (None, "br, NG"))
    assert part.forecast[:, 0].sum() == pytest.approx(
        100 * whole.scene.constellation.now.shares[part.ground.chosen].sum()
    )
    kept = 0
    while not whole.done:
        all_requests, requests = idle_step(whole).slot, idle_step(part).slot
        theirs = np.isin(whole.city_table.country[all_requests.city], ["BR", "NG"])
        assert [column[theirs].tolist() for column in all_requests] == [column.tolist() for column in requests]
        kept += len(requests.item)
    assert 200 < kept < 1000


@pytest.mark.parametrize("policy", ["lru", "starcdn", "tuned_rule", "planner", "greedy", "fitted_value"])
def test_slots_with_no_request_do_no_harm(policy):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        world, built = prepare(satcache_env.task("leo_cdn", "tiny", countries="KE", **REAL_NETWORK), policy)
        metrics = rollout(world, built, 0, lambda _: world.state())
    assert 0 < metrics["requests"] < 40 and metrics["delay_ms"] > 0


def test_a_table_may_name_its_countries_in_full(write):
    cities = write("c.csv", "city,lat,lon,country\nLagos,6.5,3.4,Nigeria\nLima,-12,-77,Peru\n,7,4,Nigeria\n")
    world = world_of("leo_cdn", cities=cities, gateway_count=1, countries="nigeria")
    assert set(world.city_table.name[idle_step(world).slot.city]) == {"Lagos", "(7, 4)"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pop_cache_items": 5}, "pop_cache_items needs a PoP"),
        ({"gateways_at_pops": True}, "gateways_at_pops needs a PoP"),
        ({"pops": "lat,lon\n"}, "no rows of data"),
        ({"pop_count": 5000}, "pop_count=5000 must be at most"),
        ({"countries": "NG,XX"}, "unknown country 'XX'; give the two-letter"),
        ({"countries": "NG", "cities": "lat,lon\n" + "1,2\n" * 4}, "no column named 'country'"),
        ({"countries": "FI", "shells": "20:24/6@500"}, "reach no inhabited city of FI"),
        ({"countries": "FI", "max_cycles": 3}, "keeps about 0.. measured requests"),
        ({"shells": "all"}, "set orbits too"),
        ({"shells": "53:25/6@600"}, "multiple of its 6 planes"),
        ({"shells": "53:24/6@60"}, "altitude_km='60': must be at least 200"),
        ({"shells": [TWO[0], TWO[0]]}, "two shells are the same"),
        ({"shells": [TWO[0] | {"plains": 3}]}, "did you mean 'planes'"),
        ({"shells": "two"}, "such as 53:1584/72/1@550"),
        ({"shells": "53:24/6@6000,10:24/6@500", "gateways": "lat,lon\n50,8\n"}, "in sight of the shell at 10.0°"),
        ({"items": 10**6, "new_items_per_hour": 10, "max_cycles": 10**5}, "GiB; lower max_cycles or new_items"),
        ({"shells": "53:9000/90@30000", "slot_s": 1}, "GiB; lower the number of cities"),
        (
            {"items": 10**7, "pop_count": 900, "gateways_at_pops": True, "pop_cache_items": 10**7},
            "GiB; lower pop_cache_items",
        ),
    ],
)
def test_impossible_networks_are_refused_before_anything_runs(write, settings, message):
    files = {key: write(f"{key}.csv", settings[key]) for key in settings.keys() & {"pops", "cities", "gateways"}}
    with pytest.raises(SatCacheError, match=message):
        satcache_env.task("leo_cdn", "tiny", **settings | files).world()


def test_a_learner_trains_and_the_picture_shows_the_pops(cli, tmp_path):
    agent = {"return_slots": 4, "actor_delay": 2}
    train("leo_cdn", "fitted_value", tmp_path / "run", preset="tiny", steps=40, agent_settings=agent, **REAL_NETWORK)
    pairs = [word for key, value in REAL_NETWORK.items() for word in ("--set", f"{key}={value}")]
    status, _, errors = cli(
        "render", "leo_cdn", "--preset", "tiny", *pairs, "--policy", "run", "--frames", 1, "--out", "a.png"
    )
    assert status == 0 and "trained with other settings" not in errors

    axes = Figure().subplots()
    world = world_of("leo_cdn", **REAL_NETWORK)
    world.draw(axes)
    (pops,) = (line for line in axes.lines if line.get_label() == "PoPs")
    assert pops.get_xydata()[:, ::-1] == pytest.approx(world.ground.backhaul.pops_deg)


@pytest.mark.slow
def test_all_of_starlink_caches_and_routes_in_one_world(data):
    real = {"orbits": data / "orbits/starlink.tle", "gateways": data / "orbits/gateways.csv"}
    task = satcache_env.task("leo_cdn", "starlink_full", pops=data / "starlink/pops.csv", max_cycles=50, **real)
    with pytest.warns(SatCacheWarning, match="the 9 shells have 8,680 satellites"):
        world, policy = prepare(task, "tuned_rule")
    world.reset(0)
    while not world.done:
        world.step(policy.act(View(world, "local")))
    assert np.sum(world.caches.filled > 0) > 8500 and np.sum(np.isfinite(world.ground_ms)) > 8500
    assert len(world.ground.gateways) == 214 + 49 and world.metrics()["unreachable_share"] < 0.001
