"""The method of Zhang et al., "Cooperative caching algorithm of UAV and user in UAV-assisted cellular network"."""

from typing import Any

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.uav_d2d.interface import Sources, expected_delay, marginal_savings

STEP_DECAY = 0.96
SWEEPS = 400  # ADMM's iterations
STEPS = 3  # the gradient steps on each coordinate in one
MOST_ROUNDS = 10


@compiled
def admm(gains: Array, capacity: int) -> Array:
    """Maximise gains · x over 0 ≤ x ≤ 1 with Σ x = capacity, each coordinate of x being a block of ADMM.

    The augmented Lagrangian is −gains · x + multiplier · excess + penalty / 2 · excess².
    """
    items = len(gains)
    gains = gains / max(gains.mean(), 1e-300)
    x = np.full(items, capacity / items)
    multiplier = 0.0
    excess = 0.0
    penalty = 0.01
    for _ in range(SWEEPS):
        for item in range(items):
            step = 0.1 / penalty
            for _ in range(STEPS):
                moved = min(max(x[item] + step * (gains[item] - multiplier - penalty * excess), 0.0), 1.0)
                excess = excess + moved - x[item]
                x[item] = moved
                step = step * STEP_DECAY
        multiplier += penalty * excess
    return x


@compiled
def greedy(sources: Sources, held: Array, preference: Array, capacity: Array) -> None:
    """Empty the devices, then add the pair of device and item that saves most, until all are full."""
    uavs = sources.uavs
    room = capacity.copy()
    held[:, uavs:] = False
    room[:uavs] = 0
    gains = marginal_savings(sources, held, preference)
    best = np.array([gains[:, agent].argmax() for agent in range(len(room))])  # each agent's best item
    for _ in range(room.sum()):
        agent = np.array([gains[best[a], a] if room[a] else -1 for a in range(len(room))]).argmax()
        item = best[agent]
        held[item, agent] = True
        room[agent] -= 1
        one = marginal_savings(sources, held[item : item + 1], preference[:, item : item + 1])[0]
        gains[item] = np.where(held[item], -0.5, one)
        for other in np.flatnonzero(best == item):  # gains only fall, so the others' best stand
            best[other] = gains[:, other].argmax()


def alternate(
    sources: Sources, held: Array, preference: Array, capacity: Array, most_rounds: int = MOST_ROUNDS
) -> tuple[Array, list[float]]:
    """From the placement `held` [item, agent], go on while the delay falls. Returns the best, and the delays."""
    delays = [expected_delay(sources, held, preference)]
    for _ in range(most_rounds):
        trial = held.copy()
        gains = marginal_savings(sources, held, preference)
        for uav in range(sources.uavs):
            relaxed = admm(np.ascontiguousarray(gains[:, uav]), capacity[uav])
            trial[:, uav] = np.argsort(np.argsort(-relaxed, kind="stable")) < capacity[uav]
        greedy(sources, trial, preference, capacity)
        if (delay := expected_delay(sources, trial, preference)) >= delays[-1] * (1 - 1e-12):
            break
        held = trial
        delays.append(delay)
    return held, delays


class AdmmGreedy(Policy):
    """Starts from random caches. When anyone has moved, it goes on from the caches that it had."""

    knows = "oracle"
    most_rounds = MOST_ROUNDS  # in a slot

    def reset(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.solved_for: Any = None

    def act(self, view: View) -> Array:
        world = view.oracle
        capacity = world.caches.capacity
        if self.solved_for is None:
            self.held = self.rng.random((self.contract.items, len(capacity))).argsort(axis=0) < capacity
        if self.solved_for is not world.sources:
            self.held, self.delays = alternate(world.sources, self.held, world.preference, capacity, self.most_rounds)
            self.solved_for = world.sources
        return np.take_along_axis(self.held.T, view.infos["item_ids"], axis=1)
