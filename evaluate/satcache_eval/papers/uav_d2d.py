"""The experiments of Zhang et al. on UAVs and devices."""

from typing import Any

import numpy as np

from satcache_agents import View
from satcache_agents.baselines.admm import AdmmGreedy
from satcache_env.core.arrays import Array
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World
from satcache_env.scenarios.uav_d2d.bound import optimum
from satcache_env.scenarios.uav_d2d.service import expected_delay
from satcache_eval.figures.for_reports import Chart, line_chart
from satcache_eval.papers.claims import Claim, guess
from satcache_eval.papers.lab import Findings, Lab, saving
from satcache_eval.statistics import Estimate, estimate, ratio

CITATION = (
    'Zhang, Chen, Wang and Yang, "Cooperative caching algorithm of UAV and user in UAV-assisted cellular network".'
)
POLICIES = ("no_cache", "random", "most_popular", "admm_greedy", "maddpg", "bound")
OURS = (
    "The paper gives no topic counts, history lengths, places of the UAVs or air-to-ground constants. They are ours, "
    "and the topics and histories were calibrated on the two gains from caching."
)
UNPUBLISHED = guess("its topics, histories or layout differ from ours.")
CALIBRATED = UNPUBLISHED, "Topics and histories were calibrated on this figure.", True
SMALL_CELL = "A cell of 100 m, so that the five devices meet."
SEEDS = 10  # its episodes are short enough for a quick run too
UNLIMITED_ROUNDS = 10_000  # the policy itself stops at the published 10, which would make that claim hold for certain


def experiments(lab: Lab) -> Findings:
    lab.seeds, rounds = SEEDS, [_delays_by_round(lab.task().world(), seed) for seed in range(SEEDS)]
    padded = np.array([np.pad(delays, (0, 7), "edge")[:7] for delays in rounds])
    line = {number: estimate(padded[:, number] / padded[:, 0]) for number in range(7)}
    chart = Chart("Expected delay, of that at the start (%)", {"admm_greedy": line})
    figures = {"convergence": line_chart("uav_d2d: convergence", "Rounds from random caches (count)", [chart])}
    for name, key, label, xs in (
        ("users", "users", "Users (count)", (20, 40, 60, 80, 100)),
        ("UAV capacity", "uav_capacity_items", "UAV capacity (items)", (0, 20, 40, 60)),
        ("user capacity", "user_capacity_items", "User capacity (items)", (0, 2, 5, 10)),
    ):
        figures[name.lower().replace(" ", "-")] = lab.curves(f"by {name}", key, label, xs, POLICIES, ["delay_ms"])

    def delay(name: str = "admm_greedy", **changes: object) -> Array:
        return lab.values(name, "delay_ms", SEEDS, **changes)

    def lead(users: int) -> Array:
        return delay("most_popular", users=users) - delay(users=users)

    small, best, needed = np.array([_small_case(lab, seed) for seed in range(4 * SEEDS)]).T
    uavs_only = delay(user_capacity_items=0)
    local = guess("alternating stops at a local optimum.")
    claims = [
        Claim("UAV caches cut delay", 0.18, saving(delay("no_cache"), uavs_only), ".1%", 0.03, *CALIBRATED),
        Claim("user caches cut it again", 0.3, saving(uavs_only, delay()), ".1%", 0.03, *CALIBRATED),
        Claim(
            "admm_greedy is above the optimum, in the small case",
            0.0107,
            ratio(small - best, best),
            ".2%",
            "at most",
            local,
            SMALL_CELL,
        ),
        Claim(
            f"rounds to converge with no limit, in the slowest of {len(needed)} small cases",
            10,
            Estimate(needed.max()),
            ".0f",
            "at most",
            guess("its rounds do more than ours."),
            SMALL_CELL,
        ),
        Claim("admm_greedy has less delay than most_popular, ms", 0, estimate(lead(60)), ",.0f", "above", UNPUBLISHED),
        Claim(
            "that lead grows from 20 to 100 users, ms", 0, estimate(lead(100) - lead(20)), ",.0f", "above", UNPUBLISHED
        ),
        Claim(
            "delay rises from 20 to 100 users, ms",
            0,
            estimate(delay(users=100) - delay(users=20)),
            ",.0f",
            "above",
            UNPUBLISHED,
        ),
    ]
    return Findings(figures, claims)


def _small_case(lab: Lab, seed: int) -> tuple[float, float, int]:
    """The expected delays of the method and of the optimum, and its rounds. Sampling would drown so small a gap."""
    world: Any = lab.task(preset="tiny").world()
    delays = _delays_by_round(world, seed)
    best = optimum(world.sources, world.preference, world.caches.capacity, whole=True) > 0
    return delays[-1], expected_delay(world.sources, best, world.preference), len(delays) - 1


def _delays_by_round(world: World, seed: int) -> list[float]:
    world.reset(seed)
    policy = AdmmGreedy(world.contract)
    policy.most_rounds = UNLIMITED_ROUNDS
    policy.reset(derived_seed("policy", seed))
    policy.act(View(world, policy.knows))
    return policy.delays
