"""fitted_value on a task whose optimum is known, and needs foresight.

One satellite circles the equator with room for one item, which it may replace once an hour. Every 50 minutes it passes
over a town and, right after it, a city with nine times the demand. Each asks for one item of its own. Taking the town's
item thus loses a whole pass over the city for at most two over the town, so it is best to keep the city's for ever.
"""

import numpy as np
import pytest

import satcache_env
from satcache_agents import View
from satcache_eval import prepare
from satcache_train import train

ORBIT = {"satellites": 1, "planes": 1, "inclination_deg": 1, "altitude_km": 500, "elevation_mask_deg": 5, "slot_s": 240}
DEMAND = {"population_power": 1, "daily_swing": 0, "regions": 2, "regional_share": 1, "items": 3, "size_spread": 0}
DEMAND |= {"new_items_per_hour": 0, "requests_per_slot": 100, "counts_period_s": 240, "max_cycles": 96}
CACHE = {"capacity_items": 1, "writes_per_day": 24, "routing": "nearest", "queueing_ms": 0}


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize(("discount", "optimal"), [(0.97, True), (0, False)])
@pytest.mark.slow
def test_fitted_value_keeps_an_item_for_later_demand_only_with_a_high_discount(write, tmp_path, discount, optimal):
    places = write("places.csv", "lat,lon,population,language\n0,0,1,town\n0,40,9,city\n0,180,1,town\n0,220,9,city\n")
    settings = ORBIT | DEMAND | CACHE | {"cities": places, "gateways": places}
    agent = {"discount": discount, "return_slots": 8, "hidden": 16, "critic_hidden": 16}
    folder = train(
        "leo_cdn", "fitted_value", tmp_path / "run", preset="tiny", steps=800, agent_settings=agent, **settings
    ).folder
    (world, policy), kept = prepare(satcache_env.task("leo_cdn", "tiny", **settings), folder), []
    for seed in range(3):
        world.reset(seed)
        citys_item = world.audience.catalogues.item_at[0]
        while not world.done:
            over_the_town = world.forecast[0, 0, 1] > 0
            world.step(policy.act(View(world, "local")))
            kept += [world.held(citys_item)[0, 0]] * bool(over_the_town and world.cycle > 40)
    assert len(kept) > 15 and (all(kept) if optimal else np.mean(kept) < 0.5)
