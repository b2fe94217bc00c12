"""The length of a slot is a matter of resolution: it changes no duration, and no result by much."""

import numpy as np
import pytest
from helpers import run, world_of

import satcache_env
from satcache_agents import View
from satcache_env import SatCacheError
from satcache_env.scenarios.leo_cdn.broadcasts import GatewayLoads
from satcache_env.scenarios.leo_cdn.presets import PRESETS


@pytest.mark.parametrize("preset", sorted(PRESETS.keys() - {"tiny", "starlink_full"}))
def test_a_preset_measures_a_whole_day_with_the_fitted_delays(preset):
    settings = satcache_env.task("leo_cdn", preset).settings
    assert settings.max_cycles * (1 - settings.warmup_share) * settings.slot_s == pytest.approx(86_400)
    assert settings.radio_ms + settings.feeder_ms == pytest.approx(18.2)


@pytest.mark.parametrize("slot_s", [15, 60])
def test_a_step_in_the_load_is_half_known_after_a_half_life(slot_s):
    loads = GatewayLoads(satcache_env.task("leo_cdn", slot_s=slot_s).settings, 1)
    for _ in range(4800 // slot_s):
        loads.record(np.array([0.5]))
    assert loads.smoothed[:, 0] == pytest.approx([0.5, 0.5, 0.25], rel=0.01)


def test_in_short_slots_a_satellite_sees_the_last_minute():
    world = world_of("leo_cdn", slot_s=15, gateway_count=3)
    loads, shares = [], []
    for step in range(6):
        actions = np.zeros((24, world.contract.candidates))
        actions[:, step % 3] = 1
        world.step(actions)
        loads.append(world.served.loads.gateway / world.capacities.gateway)
        shares.append(np.eye(3)[world.served.network.routes.gateway[:, step % 3]])
    gateways = world.network.routes.gateway
    load = np.mean(loads[-4:], axis=0)[gateways]
    view = View(world, "local")
    assert view.feature("load_last")[:, :3] == pytest.approx(load / (1 + load))
    assert view.feature("last_share")[:, :3] == pytest.approx(np.take_along_axis(np.mean(shares[-4:], 0), gateways, 1))


def test_a_seed_gives_the_same_outages_crowds_and_new_items_in_slots_of_any_length():
    seen = {}
    for slot_s in (15, 60):
        harsh = {"outage_share": 0.3, "flash_crowds_per_hour": 4, "flash_s": 300, "new_items_per_hour": 2}
        world = world_of("leo_cdn", slot_s=slot_s, max_cycles=3600 // slot_s, **harsh)
        catalogues = world.audience.catalogues
        seen[slot_s] = []
        while not world.done:
            if world.cycle * slot_s % 60 == 0:
                crowd = catalogues.flash_region if catalogues.flash_requests else None
                seen[slot_s].append((tuple(world.working), crowd, catalogues.item_at.tobytes()))
            world.step(np.zeros((24, world.contract.candidates)))
    assert seen[15] == seen[60] and all(len(set(states)) > 1 for states in zip(*seen[60], strict=True))


def test_durations_that_were_stored_in_slots_become_seconds():
    stored = {"slot_s": 15, "load_age_slots": 4, "smoothing_slots": "250", "vary": {"counts_period_slots": [8, 40]}}
    settings = satcache_env.task("leo_cdn", **stored).settings
    assert (settings.load_age_s, settings.smoothing_s, settings.vary) == (60, 3750, {"counts_period_s": [120, 600]})
    assert "counts_period_s" not in satcache_env.task("leo_cdn", "varied", counts_period_slots=1).settings.vary
    with pytest.raises(SatCacheError, match="give load_age_s, in seconds"):
        satcache_env.task("leo_cdn", load_age_slots="long")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the caches are still filling")
@pytest.mark.parametrize("name", ["lru", "second_hit", "tuned_rule"])
def test_slots_of_15_s_give_the_delay_of_slots_of_a_minute(name):
    """The two lengths draw different requests, so it takes half a day for their means to settle."""
    delays_ms = [
        run("leo_cdn", name, "day", slot_s=slot_s, requests_per_slot=100 * slot_s, max_cycles=43_200 // slot_s)
        for slot_s in (15, 60)
    ]
    assert delays_ms[0]["delay_ms"] == pytest.approx(delays_ms[1]["delay_ms"], rel=0.05)
