"""Small things that several test files need."""

from pathlib import Path

import numpy as np

import satcache_env
from satcache_eval import prepare, rollout

ROOT = Path(__file__).parents[1]
REAL_NETWORK = {  # every part of it, for the preset tiny of leo_cdn
    "shells": "53:24/6@6000,80:18/3@5000",
    "pop_count": 2,
    "gateways_at_pops": True,
    "fibre_stretch": 1.7,
    "radio_ms": 5,
    "feeder_ms": 11,
    "pop_cache_items": 40,
    "downlink_gbps": 3,
}


def world_of(scenario, preset="tiny", seed=0, **settings):
    world = satcache_env.task(scenario, preset, **settings).world()
    world.reset(seed)
    return world


def random_actions(contract, rng):
    agents = len(contract.agents)
    if contract.action == "choice":
        return rng.integers(contract.candidates, size=agents)
    if contract.action == "weights":
        return rng.random((agents, len(contract.weight_names)), np.float32) * 2 - 1
    return rng.random((agents, contract.candidates), np.float32)


def run(scenario, policy, preset="tiny", seed=0, **settings):
    """The metrics of one episode."""
    return rollout(*prepare(satcache_env.task(scenario, preset, **settings), policy), seed)


def occupancy(world):
    """Space used and allowed in each cache, counted from what serves requests."""
    if world.contract.action == "choice":
        return world.held(np.arange(world.contract.items)).sum(axis=0), world.config.capacity_items
    items = np.arange(world.contract.items)
    if world.contract.scenario == "leo_cdn":
        items = items[world.stores.holders.any(axis=1)]
        return world.sizes(items) @ world.held(items), 8 * world.config.capacity_items
    used = np.rint(world.sizes(items)[:, None] * world.held(items)).sum(axis=0)
    return used, world.capacity if world.contract.action == "shares" else world.caches.capacity


def contents(folder):
    """Every file below a folder, hidden ones too, but for the locks of output folders."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}
