"""Seeded properties: every world keeps its books under any settings."""

import numpy as np
import pytest
from helpers import occupancy, random_actions, world_of
from hypothesis import given
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")

few, some, either = st.integers(1, 5), st.integers(0, 9), st.booleans()
EPISODE = {"max_cycles": st.integers(1, 8), "warmup_share": st.just(0)}
SETTINGS = {
    "soc_video": EPISODE
    | {
        "satellites": st.sampled_from([1, 4, 7]),
        "videos": few,
        "users": few,
        "capacity_mb": some,
        "requests_per_slot": few,
        "chunk_segments": st.none() | few,
        "candidates": st.none() | st.integers(2, 9),
        "propagation": either,
        "max_hops": st.integers(0, 3),
        "new_videos_per_hour": st.floats(0, 100),
        "drift_per_hour": st.floats(0, 100),
    },
    "leo_routing": {
        "requests": st.integers(1, 60),
        "caches": some,
        "capacity_items": few,
        "items": few,
        "tables": either,
        "failed_share": st.floats(0, 0.99),
        "on_path_hits": either,
        "table_period_s": st.floats(1, 100),
        "planes": st.sampled_from([1, 2, 4, 24]),
        "pattern": st.sampled_from(["star", "delta"]),
        "admission_power": some,
    },
    "uav_d2d": EPISODE
    | {
        "users": few,
        "uavs": st.integers(0, 3),
        "items": st.integers(2, 9),
        "uav_capacity_items": some,
        "user_capacity_items": some,
        "walk_speed_mps": some,
        "uav_speed_mps": some,
        "requests_per_user": few,
    },
    "d2d_social": EPISODE
    | {
        "users": few,
        "items": few,
        "small_cells": st.integers(1, 8),
        "capacity_items": some,
        "requests_per_slot": few,
        "device_capacity_items": st.integers(0, 2),
        "new_items_per_slot": st.floats(0, 9),
        "friends_per_user": some,
        "candidates": st.none() | st.integers(2, 9),
        "small_range_m": st.floats(0, 200),
    },
    "leo_coded": EPISODE
    | {
        "files": few,
        "blocks": few,
        "max_in_view": few,
        "capacity_blocks": some,
        "requests_per_slot": few,
        "users": few,
        "code": st.sampled_from(["mds", "rlnc"]),
        "field_bits": few,
        "view": st.sampled_from(["fixed", "shell"]),
        "candidates": st.none() | few,
    },
}


def books(scenario, seed, changes, actions_seed):
    """An episode's metrics, and its reward in the objective's units. With no `actions_seed`, all actions are 0."""
    world, rng, reward = world_of(scenario, seed=seed, **changes), np.random.default_rng(actions_seed), 0
    while not world.done:
        actions = random_actions(world.contract, rng) * (actions_seed is not None)
        rewards = world.step(actions if actions.ndim == 1 else actions.round(rng.integers(3)))
        reward += rewards.sum() if scenario == "leo_routing" else rewards[0]
        used, capacity = occupancy(world)
        assert (used <= capacity).all() and 0 <= world.observations.min() <= world.observations.max() <= 1
    scale = {"leo_routing": 0.01, "leo_coded": 1 / changes.get("requests_per_slot", 1)}.get(scenario)
    return world.metrics(), reward / (scale or world.reward_per_ms)


@pytest.mark.parametrize("scenario", SETTINGS)
@given(st.data(), st.integers(0, 10**6))
def test_capacity_holds_each_request_is_served_once_and_rewards_add_up_to_the_metrics(scenario, data, seed):
    changes = data.draw(st.fixed_dictionaries(SETTINGS[scenario]))
    none = {
        key: 0
        for key in changes
        if key == "caches" or (scenario != "leo_routing" and "capacity" in key and "device" not in key)
    }
    (metrics, reward), (uncached, _) = books(scenario, seed, changes, seed), books(scenario, seed, changes | none, None)
    each_slot = changes.get("requests_per_slot") or changes.get("users", 0) * changes.get("requests_per_user", 0)
    assert (
        metrics["requests"] == uncached["requests"] == changes.get("requests", each_slot * changes.get("max_cycles", 0))
    )
    objective = "cost" if scenario == "leo_coded" else "delay_ms"
    assert (uncached[objective] - metrics[objective]) * metrics["requests"] == pytest.approx(reward, abs=1e-6)
