"""leo_cdn against a plain-Python model, a convex solver, and its own limits."""

import copy
import math
from collections import OrderedDict, defaultdict

import numpy as np
import pytest
from helpers import random_actions, run, world_of
from scipy.optimize import linprog, minimize
from scipy.sparse import dok_array
from scipy.sparse.csgraph import dijkstra

import satcache_env
from satcache_agents import View
from satcache_agents.registry import BASELINES, names_for
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.scenarios.leo_cdn import bound, routing
from satcache_env.scenarios.leo_cdn.features import FEATURES, RATES, rate_of
from satcache_env.scenarios.leo_cdn.marginal import marginal_savings
from satcache_env.scenarios.leo_cdn.replacement import note_request
from satcache_env.scenarios.leo_cdn.traffic import Capacities
from satcache_eval import benchmark, prepare

EARTH_KM, MS_PER_KM = 6378.135, 2 / 299.792458
POLICIES = names_for(BASELINES, "leo_cdn")


def wait(load):
    return load / (1 - load) if load <= 0.9 else 9 + 100 * (load - 0.9)


class Plain:
    """One slot's graph, from the satellites' positions and which of them are linked. Links are (to, from) pairs."""

    def __init__(self, world):
        self.config, moment, self.working = world.config, world.sky.now, world.working
        self.at, self.east = moment.positions, {}
        self.ms = np.full((len(self.at), len(self.at)), np.inf)
        for a, kind in zip(*np.nonzero(np.isfinite(moment.links.length_km)), strict=True):
            b = moment.links.other[a, kind]
            self.ms[a, b] = self.ms[b, a] = MS_PER_KM * math.dist(self.at[a], self.at[b])
            self.east |= {a: b} if kind else {}
        self.apart, self.before = dijkstra(np.nan_to_num(self.ms, posinf=0), return_predecessors=True)
        self.down = np.array([[self.slant(s, up) for up in world.ground.gateways] for s in range(len(self.at))])

    def slant(self, satellite, up):
        line = self.at[satellite] - EARTH_KM * up
        seen = math.degrees(math.asin(line @ up / np.linalg.norm(line))) >= self.config.elevation_mask_deg
        return MS_PER_KM * np.linalg.norm(line) if seen else np.inf

    def near(self, here):
        """(ms, satellite, links) within two hops, quickest first."""
        first = [(self.ms[here, a], a, [(here, a)]) for a in np.flatnonzero(np.isfinite(self.ms[here]))]
        second = [
            (ms + self.ms[a, b], b, [*path, (a, b)])
            for ms, a, path in first
            for b in np.flatnonzero(np.isfinite(self.ms[a]))
        ]
        return sorted(way for way in first + second if way[1] != here)

    def routes(self, here):
        """(ms, gateway, links) of the three nearest gateways."""
        found = []
        for gateway in np.flatnonzero(self.working):
            node, path = int(np.argmin(self.apart[here] + self.down[:, gateway])), []
            ms = self.apart[here, node] + self.down[node, gateway]
            while node != here and np.isfinite(ms):
                path, node = [*path, (self.before[here, node], node)], self.before[here, node]
            found += [(ms, gateway, path)] * bool(np.isfinite(ms))
        return sorted(found)[:3]


class PlainLru:
    def __init__(self, config):
        self.items, self.capacity = OrderedDict(), 8 * config.capacity_items
        self.unwritten, self.bucket = self.capacity, config.writes_per_day * self.capacity / 24
        self.tokens = self.bucket

    def ask(self, item, size):
        if item in self.items:
            self.items.move_to_end(item)
        elif size <= min(self.unwritten, self.capacity - sum(self.items.values())):
            self.items[item], self.unwritten = size, self.unwritten - size
        elif size <= min(self.tokens, self.capacity):
            self.items[item], self.tokens = size, self.tokens - size
            while sum(self.items.values()) > self.capacity:
                self.items.popitem(last=False)


def plain_look_up(scheme, graph, caches, here, item):
    """The satellite that hears of the request; the ms and links to the source or exit; and whether it is a hit."""
    owner, ms, path = here, 0, []
    if scheme == "starcdn":
        colour = (item * 2654435761 % 2**32) * 4 // 2**32
        ways = [way for way in [(0, here, []), *graph.near(here)] if way[1] // 4 % 2 * 2 + way[1] % 2 == colour]
        ms, owner, path = ways[0] if ways else (0, here, [])
        others = []
        for step in ({b: a for a, b in graph.east.items()}, graph.east):
            if step.get(owner) in step:
                a, b = step[owner], step[step[owner]]
                others.append((graph.ms[owner, a] + graph.ms[a, b], b, [(owner, a), (a, b)]))
    else:
        others = graph.near(here)
    for further, holder, onward in sorted([(0, owner, []), *others]):
        if item in caches[holder].items and further < graph.routes(owner)[0][0] + graph.config.origin_ms:
            return owner, ms + further, path + onward, True
    return owner, ms, path, False


@pytest.mark.parametrize("scheme", ["lru", "starcdn"])
def test_a_plain_python_model_gives_the_same_hits_delays_and_bytes(scheme):
    world = world_of("leo_cdn", caching=scheme, routing="smoothed", max_cycles=10, warmup_share=0)
    config, caches, averaged, total_ms = world.config, [PlainLru(world.config) for _ in range(24)], np.zeros(4), 0
    gbps = 8 * config.item_gb / 8 / config.slot_s  # of a unit of size
    while not world.done:
        graph = Plain(world)
        world.step(np.zeros((24, world.contract.candidates)))
        served, links, gateways, legs = world.served, defaultdict(float), np.zeros(4), []
        for item, city, here, _ in zip(*(column.tolist() for column in served.slot), strict=True):
            size = int(world.stores.size[item])
            owner, ms, path, hit = plain_look_up(scheme, graph, caches, here, item)
            caches[owner].ask(item, size)
            ways = [(0, None, [])] if hit else [(far + config.origin_ms, g, on) for far, g, on in graph.routes(owner)]
            weights = [1 if hit else math.exp(-(far + 10 * averaged[g]) / config.softness_ms) for far, g, _ in ways]
            ms += graph.slant(here, world.ground.cities[city])
            legs.append(
                (
                    hit,
                    [(w / sum(weights), ms + far, g, path + on) for w, (far, g, on) in zip(weights, ways, strict=True)],
                )
            )
            for share, _, gateway, route in legs[-1][1]:
                gateways[gateway or 0] += share * size * (not hit)
                for link in route:
                    links[link] += share * size
        loads = gateways * gbps / config.gateway_gbps
        delays = [
            sum(
                share
                * (
                    ms
                    + 10 * (0 if hit else wait(loads[g]))
                    + 10 * sum(wait(links[x] * gbps / config.link_gbps) for x in route)
                )
                for share, ms, g, route in ways
            )
            for hit, ways in legs
        ]
        assert (served.fetches.source >= 0).tolist() == [hit for hit, _ in legs]
        np.testing.assert_allclose(served.delay_ms, delays, rtol=1e-6)
        ports = served.network.ports.satellite
        expected = [links[link // 4, ports.flat[link]] for link in range(ports.size)]
        np.testing.assert_allclose(served.loads.link, expected, atol=1e-6)
        marginal = [wait(load) + load / (1 - min(load, 0.9)) ** 2 for load in loads]
        averaged += (1 - 0.5 ** (1 / config.smoothing_slots)) * (marginal - averaged)
        total_ms += sum(delays)
        for cache in caches:
            cache.tokens = min(cache.tokens + cache.bucket * config.slot_s / 3600, cache.bucket)
    metrics = world.metrics()
    assert metrics["delay_ms"] == pytest.approx(total_ms / 1000) and 0.2 < metrics["hit_ratio"] < 0.8


@pytest.mark.parametrize("name", POLICIES)
def test_no_policy_exceeds_its_capacity_or_its_writes_and_every_byte_is_accounted_for(name):
    task = satcache_env.task(
        "leo_cdn", "tiny", failed_share=0.1, outage_share=0.2, flash_crowds_per_hour=2, writes_per_day=12
    )
    world, policy = prepare(task, name)
    world.reset(1)
    policy.reset(1)
    items, capacity = np.arange(world.contract.items), 8 * world.config.capacity_items
    held, sizes, written = world.held(items), world.sizes(items), np.zeros(24)
    while not world.done:
        world.step(policy.act(View(world, policy.knows)))
        before, held, served = held, world.held(items), world.served
        written += sizes @ (held & ~before)
        assert (sizes @ held <= capacity).all() and (world.stores.tokens >= 0).all()
        assert (written <= capacity + 12 * capacity / 24 * (1 + world.cycle / 60) + 1e-9).all()

        # What flows into a satellite, less what flows on, is what it gave its users or stored, less what it supplied.
        ports, link = served.network.ports.satellite, served.loads.link.reshape(24, 4)
        net = link.sum(axis=1) - np.bincount(ports[ports >= 0], link[ports >= 0], 24)
        fetchers = served.prefetches.exit.copy()
        fetchers[served.prefetches.source >= 0] = served.prefetches.links[served.prefetches.source >= 0, 0] // 4
        assert held[served.prefetched, fetchers].all() and not link[ports < 0].any()
        for ways, to, size in (
            (served.fetches, served.slot.satellite, sizes[served.slot.item]),
            (served.prefetches, fetchers, sizes[served.prefetched]),
        ):
            net -= np.bincount(to[ways.source > -2], size[ways.source > -2], 24)
            net += np.bincount(ways.source[ways.source >= 0], size[ways.source >= 0], 24)
        in_sight = (served.network.routes.onward.reshape(24, 3) < 0) & (served.network.routes.gateway >= 0)
        assert np.allclose(net[~in_sight.any(axis=1)], 0) and (net < 1e-9).all()  # only gateways supply the rest
        assert (
            -net.sum() == pytest.approx(served.loads.gateway.sum()) and not served.loads.gateway[~served.working].any()
        )
    assert name == "no_cache" or written.max() > capacity


def test_two_neighbours_cannot_prefetch_an_item_from_each_other():
    world = world_of("leo_cdn")
    world.items[:, world.rows.prefetch] = 7
    world.step(np.ones((24, world.contract.candidates)))
    assert world.served.prefetches.source.tolist() == [-1] * 24


def test_an_offer_replaces_the_lowest_shown_items_while_tokens_last():
    world = world_of("leo_cdn", size_spread=0, capacity_items=2, writes_per_day=12)  # a bucket holds one item
    rows, scores = world.rows, np.zeros((24, world.contract.candidates))

    def offer(items, offered, cached=()):
        world.items[0, rows.missed :], scores[0] = -1, 0
        world.items[0, rows.missed :][: len(items)], scores[0, rows.missed :][: len(items)] = items, offered
        for item, score in cached:
            scores[0, : rows.missed][world.items[0, : rows.missed] == item] = score
        world.step(scores)
        return np.flatnonzero(world.held(np.arange(10))[:, 0]).tolist()

    assert offer([1, 2], [0.5, 0]) == [1]  # a score of 0 declines even free space
    assert offer([2], [0.1], [(1, 0.9)]) == [1, 2]
    assert offer([3], [0.4], [(1, 0.4), (2, 0.6)]) == [1, 2]  # ties keep what is cached
    assert offer([3, 4], [0.7, 0.8], [(1, 0.6), (2, 0.5)]) == [1, 4]  # the tokens pay for the best alone
    assert offer([3], [1], [(1, 0.1), (4, 0.1)]) == [1, 4]


def test_tinylfu_keeps_a_popular_item_that_lru_gives_up():
    world = world_of("leo_cdn", caching="tinylfu", capacity_items=1, size_spread=0, writes_per_day=1000)
    for satellite, filtered in ((0, False), (1, True)):
        for now, item in enumerate([1, 1, 2]):
            note_request(world.stores, world.sketch, filtered, satellite, item, now)
    assert world.held(np.array([1, 2]))[:, :2].tolist() == [[False, True], [True, False]]
    for now in (3, 4):  # its third request outnumbers the other's two
        assert not world.held(np.array([2]))[0, 1]
        note_request(world.stores, world.sketch, True, 1, 2, now)
    assert world.held(np.array([2]))[0, 1]


@pytest.mark.parametrize("seed", range(3))
def test_optimal_routing_matches_a_convex_solver(seed):
    world, rng = world_of("leo_cdn", seed=seed), np.random.default_rng(seed)
    graph, ground, capacities = Plain(world), rng.exponential(20, 24), Capacities(150.0, np.full(4, 160.0), 10.0)
    ways = [way for here in range(24) for way in graph.routes(here)]
    uses = np.array(
        [[link in path for _, _, path in ways] for link in {link for way in ways for link in way[2]}], float
    )
    ends = np.array([[gateway == g for _, gateway, _ in ways] for g in range(4)], float)

    def delay(split):
        flows = split.ravel() * ground.repeat(3)
        queueing = sum(
            10 * flow * wait(flow / rate) for matrix, rate in ((uses, 150), (ends, 160)) for flow in matrix @ flows
        )
        return (flows @ [way[0] for way in ways] + queueing) / ground.sum()

    whole = {"type": "eq", "fun": lambda split: split.reshape(24, 3).sum(axis=1) - 1}
    best = minimize(delay, np.full(72, 1 / 3), bounds=[(0, 1)] * 72, constraints=whole, options={"maxiter": 300}).fun
    assert delay(routing.optimal(world.network.routes, ground, np.zeros(96), capacities)) == pytest.approx(
        best, rel=2e-3
    )
    assert delay(np.tile([1.0, 0, 0], 24)) > 1.02 * best


def test_no_policy_beats_the_bound_beyond_noise():
    results = benchmark(
        "leo_cdn", POLICIES, preset="tiny", settings={"writes_per_day": 5000, "queueing_ms": 0}, seeds=5, jobs=1
    )
    for name in POLICIES:
        assert results.difference(name, "bound").high >= 0, name
    assert results.gap_closed("myopic_planner").mean > 0.5  # with free writes and no queues, it is not far off


def test_a_slots_bound_is_just_above_the_linear_programs_saving():
    world = world_of("leo_cdn", items=40, capacity_items=2)
    demand, shares = world.true_demand(world.sky.now.expected, np.arange(world.contract.items))
    rates, graph, sizes = demand @ shares.T, Plain(world), world.stores.size
    ways = [(s, h, ms) for s in range(24) for ms, h, _ in [(0, s, []), *graph.near(s)]]
    served = [(s, h, i, rates[s, i] * (world.ground_ms[s] - ms)) for s, h, ms in ways for i in np.flatnonzero(rates[s])]
    holds, matrix = len(served), dok_array((len(served) + rates.size + 24, len(served) + rates.size))
    for k, (s, h, i, _) in enumerate(served):
        matrix[k, k], matrix[k, holds + h * len(sizes) + i], matrix[holds + s * len(sizes) + i, k] = 1, -1, 1
    for h, i in np.ndindex(rates.shape):
        matrix[holds + rates.size + h, holds + h * len(sizes) + i] = sizes[i]
    limits = np.repeat([0, 1, 16], [holds, rates.size, 24])
    best = -linprog(-np.append([way[3] for way in served], np.zeros(rates.size)), matrix, limits, bounds=(0, 1)).fun
    assert best <= bound.Market(world).most_saving(world, world.ground_ms) <= 1.05 * best


def test_a_marginal_saving_is_the_expected_delay_without_that_copy_less_that_with_it():
    world, rng = world_of("leo_cdn"), np.random.default_rng(0)
    for _ in range(15):
        world.step(random_actions(world.contract, rng))
    graph, (satellites, rows) = Plain(world), np.nonzero(world.items >= 0)
    satellites, items = satellites[::7], world.items[satellites, rows][::7]
    demand, shares = world.true_demand(world.sky.now.expected, items)

    def delay(item, holders):
        return np.array(
            [
                min([world.ground_ms[s], *(ms for ms, h, _ in [(0, s, []), *graph.near(s)] if h in holders)])
                for s in range(24)
            ]
        )

    miss_ms = np.column_stack([world.ground_ms, np.zeros(24)])
    found = marginal_savings(
        world.stores.holders,
        world.network.near,
        world.ground_ms,
        miss_ms,
        demand,
        shares,
        satellites,
        items,
        world.sizes(items),
    )
    for satellite, item, share, saved in zip(satellites, items, shares, found, strict=True):
        holders = set(np.flatnonzero(world.held(np.array([item]))[0]))
        each = (demand @ share) * (delay(item, holders - {satellite}) - delay(item, holders | {satellite}))
        assert saved == pytest.approx([each[satellite], each.sum() - each[satellite]], abs=1e-9)
    assert found.min(axis=0).max() == 0 < found.max(axis=0).min()


def test_a_rate_feature_is_the_broadcast_share_times_the_requests_along_the_ground_track():
    world, counts = world_of("leo_cdn", counts_half_life_slots=1e9, counts_period_slots=5), np.zeros((500, 3))
    zeros = np.zeros((24, world.contract.candidates))
    for step in range(8):
        world.step(zeros)
        np.add.at(counts, (world.served.slot.item, world.ground.region[world.served.slot.city]), step < 5)
    twin, expected = copy.deepcopy(world), []
    for _ in range(10):  # ten minutes, in which each city shares its requests among the satellites that it sees
        graph = Plain(twin)
        sees = np.isfinite([[graph.slant(s, up) for up in twin.ground.cities] for s in range(24)])
        expected.append(sees / sees.sum(axis=0) * 100 * twin.sky.now.shares @ np.eye(3)[twin.ground.region])
        twin.step(zeros)
    valid = world.items >= 0
    for name, slots in (("rate_now", 1), ("rate_2min", 2), ("rate_10min", 10)):
        rates = np.einsum("sr,scr->sc", np.mean(expected[:slots], axis=0), (counts / counts.sum(axis=0))[world.items])
        np.testing.assert_allclose(
            rate_of(world.observations[..., FEATURES.index(name)])[valid], rates[valid], rtol=2e-3, atol=1e-6
        )


def test_features_hold_only_what_a_satellite_knows():
    """Satellite 0 sees the same whatever is true of the rest, until a message tells it."""
    world, rng = world_of("leo_cdn", "default", max_cycles=30, load_age_slots=3), np.random.default_rng(0)
    for _ in range(17):
        world.step(random_actions(world.contract, rng))
    here = int(np.argmax((world.items >= 0).sum(axis=1)))

    def seen(change):
        twin = copy.deepcopy(world)
        change(twin)
        twin._observe(np.zeros(len(twin.served.delay_ms)))
        return twin.observations[here]

    def flip(satellites):
        def change(twin):
            for satellite in satellites:
                twin.stores.holders[:, satellite >> 6] ^= np.uint64(1 << (satellite & 63))
                twin.stores.tokens[satellite] = 0

        return change

    def unknown_demand(twin):
        twin.audience.catalogues.chance[:] = 0
        twin.audience.catalogues.item_at[:] = 0
        twin.counts.unsent = [0 * pairs for pairs in twin.counts.unsent]
        for loads in twin.loads.on_the_way:
            loads[:] = 9

    usual, near = seen(lambda twin: None), {way[1] for way in Plain(world).near(here)}
    assert world.counts.unsent and len(near) == 12
    np.testing.assert_array_equal(seen(flip(set(range(288)) - {here, *map(int, near)})), usual)
    np.testing.assert_array_equal(seen(unknown_demand), usual)
    changed = (seen(flip(map(int, near))) != usual).any(axis=0)
    assert [name for name, differs in zip(FEATURES, changed, strict=True) if differs] == list(FEATURES[17:21])
    assert usual[:, [FEATURES.index(name) for name in RATES]].any()


def test_requests_follow_the_true_rates_in_a_flash_crowd_too():
    world = world_of("leo_cdn", requests_per_slot=200_000, flash_crowds_per_hour=60, flash_share=0.3, max_cycles=3)
    demand, shares = world.true_demand(world.sky.now.expected, np.arange(world.contract.items))
    expected, asked = demand @ shares.T, np.zeros((24, world.contract.items))
    world.step(np.zeros((24, world.contract.candidates)))
    np.add.at(asked, (world.served.slot.satellite, world.served.slot.item), 1)
    assert asked.sum() == 260_000 == round(expected.sum()) and not asked[expected == 0].any()
    assert np.mean((asked - expected)[expected > 5] ** 2 / expected[expected > 5]) == pytest.approx(1, abs=0.1)


def test_the_95th_percentile_is_that_of_the_requests():
    world, delays = world_of("leo_cdn", caching="lru", warmup_share=0), []
    while not world.done:
        world.step(np.zeros((24, world.contract.candidates)))
        delays += world.served.delay_ms.tolist()
    assert world.metrics()["delay_p95_ms"] == pytest.approx(np.quantile(delays, 0.95, method="inverted_cdf"), rel=1e-3)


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


def test_a_request_with_no_path_is_counted_and_charged():
    metrics = run("leo_cdn", "lru", elevation_mask_deg=88, timeout_ms=777)
    assert metrics["unreachable_share"] == 1 and metrics["delay_ms"] == 777 and metrics["hit_ratio"] == 0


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


@pytest.mark.slow
def test_on_default_the_routing_rules_rank_as_the_docs_say():
    delay = {
        rule: run("leo_cdn", "lru", "default", routing=rule, max_cycles=240)["delay_ms"]
        for rule in ("optimal", "smoothed", "nearest", "reactive")
    }
    assert delay["optimal"] < delay["smoothed"] < min(delay["nearest"], delay["reactive"])
