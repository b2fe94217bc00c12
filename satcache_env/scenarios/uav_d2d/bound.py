"""The best placement under the true preferences, by HiGHS.

A user's sources are sorted by saving, s₁ ≥ s₂ ≥ … What it saves on an item is Σ (s_k − s_k+1) y_k, where y_k says that
one of its first k sources holds the item: y_k ≤ 1 and y_k ≤ x₁ + … + x_k.
"""

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import block_array, coo_array, eye_array, kron

from satcache_env.core.arrays import Array
from satcache_env.scenarios.uav_d2d.config import Config
from satcache_env.scenarios.uav_d2d.sources import Sources
from satcache_env.scenarios.uav_d2d.world import UavWorld

MOST_EXACT_PAIRS = 50_000  # of user and item


def exact(config: Config) -> bool:
    return not config.moves and config.users * config.items <= MOST_EXACT_PAIRS


def note(config: Config) -> str:
    kind = "the exact optimum" if exact(config) else "the linear relaxation of each slot's optimum"
    return f"The bound is {kind} under the true preferences, on the same requests. No policy beats it in expectation."


def bound(world: UavWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    config = world.config
    saved = None
    delay_ms = 0.0
    requests = 0
    for cycle in range(config.max_cycles):
        world.next_slot(cycle)
        if cycle >= world.warmup_slots:
            sources = world.last_sources
            if saved is None or config.moves:
                saved = savings(sources, optimum(sources, world.preference, world.caches.capacity, exact(config)))
            delay_ms += (sources.network_ms[:, None] - np.take_along_axis(saved, world.asked, axis=1)).sum()
            requests += world.asked.size
    return {"requests": requests, "delay_ms": float(delay_ms / requests)}


def _steps(sources: Sources) -> tuple[Array, Array, coo_array]:
    """For each source k of a user: the user, s_k − s_k+1, and which agents are its first k [source, agent]."""
    user = np.arange(len(sources.network_ms)).repeat(np.diff(sources.start))
    drop = sources.saving_ms - np.where(np.diff(user, append=-1) == 0, np.roll(sources.saving_ms, -1), 0)
    depth = np.arange(len(user)) - sources.start[user] + 1
    rows = np.arange(len(user)).repeat(depth)
    within = np.arange(len(rows)) - (depth.cumsum() - depth)[rows]
    shape = (len(user), sources.uavs + len(sources.network_ms))
    return (
        user,
        drop,
        coo_array((np.ones(len(rows)), (rows, sources.holder[sources.start[user[rows]] + within])), shape),
    )


def savings(sources: Sources, placement: Array) -> Array:
    """The ms saved [user, item] by a placement [item, agent], which may be fractional."""
    _, drop, first = _steps(sources)
    return np.add.reduceat(drop[:, None] * np.minimum(first @ placement.T, 1), sources.start[:-1])


def optimum(sources: Sources, preference: Array, capacity: Array, whole: bool) -> Array:
    """The best placement [item, agent]: in whole items, or else relaxed."""
    user, drop, first = _steps(sources)
    items = preference.shape[1]
    agents = len(capacity)
    worth = (drop[:, None] * preference[user]).ravel()  # [source × item]
    covers = kron(first, eye_array(items), format="csr")  # [source × item, agent × item]
    alone = np.isin(np.arange(len(user)), sources.start).repeat(items)  # y₁ is x₁ itself
    needed = ~alone & (worth > 0)
    gains = np.append(covers.T @ (worth * alone), worth[needed])
    space = kron(eye_array(agents), np.ones((1, items)))
    matrix = block_array([[-covers[needed], eye_array(needed.sum())], [space, None]], format="csc")
    limits = LinearConstraint(matrix, ub=np.append(np.zeros(needed.sum()), capacity))
    integral = whole & (np.arange(len(gains)) < agents * items)
    options = {"mip_rel_gap": 1e-7}
    found = milp(-gains / gains.max(), constraints=limits, integrality=integral, bounds=(0, 1), options=options)
    if not found.success:
        raise RuntimeError(f"HiGHS found no optimum: {found.message}")
    placement = found.x[: agents * items].reshape(agents, items).T
    return placement.round() if whole else placement
