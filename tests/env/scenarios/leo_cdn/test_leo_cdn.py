"""How leo_cdn draws, serves and stores requests, against a plain-Python model and its own limits."""

import copy
import math
from collections import defaultdict

import numpy as np
import pytest
from helpers import REAL_NETWORK, run, world_of
from plain_leo_cdn import Plain, PlainLru, marginal_ms, plain_look_up, wait

import satcache_env
from satcache_agents import View
from satcache_agents.registry import BASELINES, names_for
from satcache_env.scenarios.leo_cdn import starcdn
from satcache_eval import prepare

POLICIES = names_for(BASELINES, "leo_cdn")


def plain_slot(world, scheme, caches, pop_caches, averaged):
    """Steps the world, and serves the same requests one by one. Only the draw of each one's PoP is the world's."""
    config, graph = world.config, Plain(world)
    world.step(np.zeros((len(caches), world.contract.candidates)))
    served, carried, requests = world.served, defaultdict(float), []
    for item, city, here, _, pop in zip(
        *(column.tolist() for column in (*served.slot, world.ground.backhaul.pop[served.fetches.gateway])), strict=True
    ):
        size = int(world.caches.size[item])
        owner, ms, path, hit = plain_look_up(scheme, graph, caches, here, item)
        caches[owner].ask(item, size)
        ms += graph.slant(here, world.ground.cities[city]) + config.radio_ms
        queues = [("downlink", here), *(("link", link) for link in path)]
        ways = [(1, ms, queues)]
        pop_hit = False
        if not hit:
            routes = graph.routes(owner)
            if pop_caches:
                assert pop in [graph.pop[gateway] for _, gateway, _ in routes]
                pop_hit = item in pop_caches[pop].items
                pop_caches[pop].ask(item, size)
            ms += 0 if pop_hit else config.origin_ms
            weights = [math.exp(-(far + averaged[gateway]) / config.softness_ms) for far, gateway, _ in routes]
            ways = [
                (weight / sum(weights), ms + far, [*queues, ("gateway", gateway), *(("link", link) for link in onward)])
                for weight, (far, gateway, onward) in zip(weights, routes, strict=True)
            ]
        for share, _, passed in ways:
            for queue in passed:
                carried[queue] += share * size
        requests.append((hit, pop_hit, ways))
    return requests, carried


@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("lru", {}),
        ("starcdn", {}),
        ("starcdn", {"tile": 3}),
        ("lru", REAL_NETWORK),
        ("lru", REAL_NETWORK | {"assumed_pop_hit_ratio": 0.9}),
        ("starcdn", REAL_NETWORK | {"shells": None}),
        ("lru", REAL_NETWORK | {"gateway_gbps": 2, "link_gbps": 1.5, "downlink_gbps": 1.2}),
        ("starcdn", {"gateway_gbps": 4, "link_gbps": 2}),
    ],
)
def test_a_plain_python_model_gives_the_same_hits_delays_and_bytes(scheme, settings):
    world = world_of("leo_cdn", caching=scheme, routing="smoothed", max_cycles=10, warmup_share=0, **settings)
    config, gateways = world.config, len(world.ground.gateways)
    caches = [PlainLru(config.capacity_items, config.writes_per_day) for _ in world.contract.agents]
    pop_caches = [PlainLru(config.pop_cache_items) for _ in range(config.pop_count)]
    gbps = 8 * config.item_gb / 8 / config.slot_s  # of a unit of size
    rates = {"link": config.link_gbps, "gateway": config.gateway_gbps, "downlink": config.downlink_gbps or math.inf}
    averaged, all_delays, all_loads, pop_hits = np.zeros(gateways), [], [], 0
    drop_rng, drops = copy.deepcopy(world.delivery.drop_rng), 0
    while not world.done:
        requests, carried = plain_slot(world, scheme, caches, pop_caches, averaged)
        waits = {queue: 10 * wait(size * gbps / rates[queue[0]]) for queue, size in carried.items()}
        delays = [
            sum(share * (ms + sum(map(waits.get, passed))) for share, ms, passed in ways) for _, _, ways in requests
        ]
        passing = {queue: min(1, rates[queue[0]] / (size * gbps or 1e-9)) for queue, size in carried.items()}
        chances = [
            sum(share * (1 - min(map(passing.get, passed))) for share, _, passed in ways) for *_, ways in requests
        ]
        dropped = drop_rng.random(len(requests)) < chances
        delays = [max(min(ms + 1000, 2000), ms) if lost else ms for ms, lost in zip(delays, dropped, strict=True)]
        drops += dropped.sum()
        served = world.served
        assert (served.fetches.hit).tolist() == [hit for hit, _, _ in requests]
        assert (world.last_slot().source == "pop").tolist() == [pop_hit for _, pop_hit, _ in requests]
        np.testing.assert_allclose(served.delay_ms, delays, rtol=1e-6)
        ports = served.network.ports.satellite
        expected = [carried["link", (link // 4, ports.flat[link])] for link in range(ports.size)]
        np.testing.assert_allclose(served.loads.link, expected, atol=1e-6)
        np.testing.assert_allclose(served.downlink, [carried["downlink", here] for here in range(len(caches))])

        loads = [carried["gateway", gateway] * gbps / config.gateway_gbps for gateway in range(gateways)]
        averaged += (1 - 0.5 ** (60 / config.smoothing_s)) * (list(map(marginal_ms, loads)) - averaged)
        all_delays += delays
        all_loads.append(loads)
        pop_hits += sum(pop_hit for _, pop_hit, _ in requests)
        for cache in caches:
            cache.tokens = min(cache.tokens + cache.bucket * config.slot_s / 3600, cache.bucket)
    expected = {
        "delay_ms": np.mean(all_delays),
        "pop_hit_ratio": pop_hits / 1000,
        "dropped_share": drops / 1000,
        "gateway_load_mean": np.mean(all_loads),
        "gateway_load_peak": np.max(all_loads),
        "gateway_overload_share": np.mean(np.max(all_loads, axis=1) > 1),
    }
    metrics = world.metrics()
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert 0.1 < metrics["hit_ratio"] < 0.8 and (pop_hits > 30 or not pop_caches)
    assert drops > 100 or "link_gbps" not in settings


@pytest.mark.parametrize("settings", [{}, REAL_NETWORK], ids=["plain", "real"])
@pytest.mark.parametrize("name", POLICIES)
def test_no_policy_exceeds_its_capacity_or_its_writes_and_every_byte_is_accounted_for(name, settings):
    task = satcache_env.task(
        "leo_cdn", "tiny", failed_share=0.1, outage_share=0.2, flash_crowds_per_hour=2, writes_per_day=12, **settings
    )
    world, policy = prepare(task, name)
    world.reset(1)
    policy.reset(1)
    count = len(world.contract.agents)
    items, capacity = np.arange(world.contract.items), 8 * world.config.capacity_items
    held, sizes, written = world.held(items), world.sizes(items), np.zeros(count)
    while not world.done:
        world.step(policy.act(View(world, policy.knows)))
        before, held, served = held, world.held(items), world.served
        written += sizes @ (held & ~before)
        assert (sizes @ held <= capacity).all() and (world.caches.tokens > -sizes.max()).all()
        assert (written <= capacity + 12 * capacity / 24 * (1 + world.cycle / 60) + sizes.max()).all()

        # What flows into a satellite, less what flows on, is what it gave its users or stored, less what it supplied.
        ports, link = served.network.ports.satellite, served.loads.link.reshape(count, 4)
        net = link.sum(axis=1) - np.bincount(ports[ports >= 0], link[ports >= 0], count)
        fetchers = served.prefetches.server.copy()
        fetchers[served.prefetches.hit] = served.prefetches.links[served.prefetches.hit, 0] // 4
        assert held[served.prefetched, fetchers].all() and not link[ports < 0].any()
        for ways, to, size in (
            (served.fetches, served.slot.satellite, sizes[served.slot.item]),
            (served.prefetches, fetchers, sizes[served.prefetched]),
        ):
            net -= np.bincount(to[ways.answered], size[ways.answered], count)
            net += np.bincount(ways.server[ways.hit], size[ways.hit], count)
        in_sight = (served.network.routes.onward.reshape(count, 3) < 0) & (served.network.routes.gateway >= 0)
        assert np.allclose(net[~in_sight.any(axis=1)], 0) and (net < 1e-9).all()  # only gateways supply the rest
        assert (
            -net.sum() == pytest.approx(served.loads.gateway.sum()) and not served.loads.gateway[~served.working].any()
        )
        answered = served.fetches.answered
        assert served.downlink.sum() == sizes[served.slot.item[answered]].sum()
        for pops in world.delivery.ground_caches:  # whatever passes a gateway asks one PoP
            asked = sizes[served.slot.item[served.fetches.gateway >= 0]].sum()
            asked += sizes[served.prefetched[served.prefetches.gateway >= 0]].sum()
            assert asked == pytest.approx(served.loads.gateway.sum()) and (pops.caches.room >= 0).all()
    assert name in ("no_cache", "static") or written.max() > capacity * (0.8 if name == "second_hit" else 1)


@pytest.mark.parametrize("settings", [{}, {"satellites": 320, "planes": 20, "phasing": 7, "failed_share": 0.05}])
def test_starcdn_keeps_and_finds_an_item_only_on_satellites_of_its_colour(settings):
    """Neither 16 satellites in a plane nor 20 planes are whole tiles, and the last plane meets the first askew."""
    world = world_of("leo_cdn", "default", caching="starcdn", routing="nearest", items=260, max_cycles=10, **settings)
    graph, items, relayed = Plain(world), np.arange(world.contract.items), 0
    colours = np.array([graph.colour(satellite) for satellite in range(len(graph.at))])
    wanted = (items * 2654435761 % 2**32) * 9 // 2**32
    while not world.done:
        world.step(np.zeros((len(colours), world.contract.candidates)))
        fetches, asked = world.served.fetches, world.served.slot.item
        assert (colours[fetches.server] == wanted[asked])[fetches.answered].all()
        ports = world.served.network.ports
        owners = starcdn.find_owners(ports, colours, world.config.tile)
        for here, item, server in zip(
            world.served.slot.satellite[fetches.hit], asked[fetches.hit], fetches.server[fetches.hit], strict=True
        ):
            while (port := owners.port[wanted[item], here]) >= 0:
                here = ports.satellite[here, port]
            relayed += server != here
    item, holder = np.nonzero(world.held(items))
    assert relayed > 500 and (colours[holder] == wanted[item]).all()


def test_on_default_every_satellite_has_a_relay_of_its_own_colour_on_either_side():
    world = world_of("leo_cdn", "default", max_cycles=1)
    graph, relays = Plain(world), starcdn.find_relays(world.network.ports, world.colours, 3)
    assert relays.satellite.tolist() == [[way[1] for way in graph.relays(owner)] for owner in range(288)]
    assert (world.colours[relays.satellite] == world.colours[:, None]).all()


def test_two_neighbours_cannot_prefetch_an_item_from_each_other():
    world = world_of("leo_cdn")
    world.items[:, world.rows.prefetch] = 7
    world.step(np.ones((24, world.contract.candidates)))
    assert world.served.prefetches.from_the_ground.tolist() == [True] * 24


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
    assert offer([3], [1], [(1, 0.1), (4, 0.2)]) == [3, 4]  # a minute's tokens are enough to go into debt
    assert offer([5], [1], [(3, 0.1), (4, 0.1)]) == [3, 4]


def test_requests_follow_the_true_rates_in_a_flash_crowd_too():
    world = world_of("leo_cdn", requests_per_slot=200_000, flash_crowds_per_hour=60, flash_share=0.3, max_cycles=3)
    demand, shares = world.true_demand(world.scene.constellation.now.expected, np.arange(world.contract.items))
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


def test_a_request_with_no_path_is_counted_and_charged():
    metrics = run("leo_cdn", "lru", elevation_mask_deg=88, timeout_ms=777)
    assert metrics["unreachable_share"] == 1 and metrics["delay_ms"] == 777 and metrics["hit_ratio"] == 0


@pytest.mark.slow
def test_on_default_the_routing_rules_rank_as_the_docs_say():
    delay = {
        rule: run("leo_cdn", "lru", "default", routing=rule, max_cycles=180)["delay_ms"]
        for rule in ("optimal", "smoothed", "nearest", "reactive")
    }
    assert delay["optimal"] < delay["smoothed"] < min(delay["nearest"], delay["reactive"])
