"""A request of leo_cdn passes each tier once, and its delay is the sum of its causes."""

from collections import Counter

import numpy as np
import pytest
from helpers import REAL_NETWORK, world_of
from plain_leo_cdn import PlainLru

import satcache_env
from satcache_env.scenarios.leo_cdn import tiers


def step(world):
    world.step(np.zeros((len(world.contract.agents), world.contract.candidates)))
    return world.served, world.last_slot().source


def test_each_cause_is_paid_only_by_the_requests_that_meet_it():
    world = world_of("leo_cdn", caching="lru", **REAL_NETWORK, gateway_gbps=2, elevation_mask_deg=50)
    seen = set()
    for _ in range(30):
        served, source = step(world)
        delays = served.delays
        assert np.min(delays) >= 0 and np.sum(delays, axis=0) == pytest.approx(served.delay_ms)
        assert delays.origin.tolist() == np.where(source == "ground", world.config.origin_ms, 0).tolist()
        assert ((delays.drops > 0) == (served.dropped | (source == "nowhere"))).all()
        assert ((delays.path > 0) == ~np.isin(source, ("own", "nowhere"))).all()
        assert (served.delay_ms[source == "nowhere"] == world.config.timeout_ms).all()
        seen |= {*source, *(["dropped"] if served.dropped.any() else [])}
    assert seen == {"own", "satellite", "pop", "ground", "nowhere", "dropped"}


def test_a_new_tier_is_one_row_of_the_table(monkeypatch):
    """One cache behind all the PoPs, as docs/architecture.md adds it."""
    shield = tiers.GroundTier("shield", lambda _: 300, lambda _: 15, lambda backhaul: np.zeros_like(backhaul.pop))
    monkeypatch.setattr(tiers, "GROUND_TIERS", [*tiers.GROUND_TIERS, shield])
    settings = {"caching": "lru", "pop_count": 2, "pop_cache_items": 10, "warmup_share": 0, "max_cycles": 20}
    world = world_of("leo_cdn", **settings)
    plain = PlainLru(300)
    sources = Counter()
    while not world.done:
        served, source = step(world)
        sources.update(source)
        for request in np.flatnonzero(np.isin(source, ("shield", "ground"))):
            item = served.slot.item[request]
            expected = ("shield", 15) if item in plain.items else ("ground", world.config.origin_ms)
            assert (source[request], served.delays.origin[request]) == expected
            plain.ask(item, world.caches.size[item])
    metrics = world.metrics()
    assert sources["pop"] and metrics["shield_hit_ratio"] == sources["shield"] / metrics["requests"] > 0
    without_pops = satcache_env.task("leo_cdn", "tiny", capacity_items=0)
    with_shield = without_pops.bound(0)["delay_ms"]
    monkeypatch.undo()
    assert without_pops.bound(0)["delay_ms"] - with_shield == pytest.approx(world.config.origin_ms - 15)
