"""Fit gossip_rule's constants for routing on stored slots, and store them among those that ship in the package.

python benchmarks/fit_gossip_rule.py PRESET [--generations N] [--episodes N]

The rule's caching does not depend on its routing. So an episode is simulated once, and each candidate only routes its
misses again, with the loads that its own splits would have broadcast. That makes a search several times as quick as
benchmarks/tune.py, which can then go on from its result.
"""

import argparse
import json
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import satcache_env
from satcache_agents import Array, View
from satcache_agents.baselines.gossip import OLD_LOADS, ROUTING, GossipRule
from satcache_agents.flooding import Hearing, who_hears
from satcache_agents.registry import TUNED_FILE, tuned
from satcache_agents.resolve import WithConstants
from satcache_env import Task
from satcache_env.core.seeds import derived_seed
from satcache_env.provenance import write_json
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.broadcasts import GatewayLoads
from satcache_env.scenarios.leo_cdn.congestion import SlotTraffic, congestion, slot_traffic
from satcache_env.scenarios.leo_cdn.network import ROUTES, Routes
from satcache_eval import prepare
from satcache_train.tuning.search import search_cma

LEAD_SLOTS = 100  # of the warm-up, in which the loads that are broadcast settle


class Stored(NamedTuple):
    seen: dict[str, Array]
    hearing: Hearing
    routes: Routes
    fetched: SlotTraffic
    other_ms: float  # the part of the slot's delay that no split changes
    requests: int


def record(task: Task, constants: dict[str, float], seed: int) -> tuple[Any, list[Stored]]:
    """The episode's world, and its slots."""
    world: Any
    rule: Any
    world, rule = prepare(task.drawn(seed), WithConstants("gossip_rule", constants))
    world.reset(seed)
    slots = []
    while not world.done:
        seen = dict(zip(world.contract.feature_names, np.moveaxis(world.observations[:, :ROUTES], 2, 0), strict=True))
        hearing = who_hears(world.edge_index(), seen["gateway_id"], rule.rounds)
        world.step(rule.act(View(world, rule.knows)))
        served = world.served
        routes = served.network.routes
        fetched = slot_traffic(served, world.caches.size)
        other_ms = served.delay_ms.sum() - congestion(routes, fetched, served.split, world.capacities).total_ms
        if world.cycle > world.warmup_steps - LEAD_SLOTS:
            seen = {name: values.copy() for name, values in seen.items()}
            slots.append(Stored(seen, hearing, routes, fetched, other_ms, len(served.delay_ms)))
    return world, slots


def mean_delay_ms(constants: dict[str, float], world: Any, slots: Sequence[Stored]) -> float:
    rule = GossipRule(world.contract, **constants)
    rates = world.capacities.gateway
    known = GatewayLoads(world.config, len(rates))
    by_gateway = np.zeros((len(world.contract.agents), len(rates)))  # the last split
    delays_ms = []
    for seen, hearing, routes, fetched, other_ms, _ in slots:
        loads = known.smoothed[:, routes.gateway]
        seen = seen | dict(zip(OLD_LOADS, loads / (loads + 1), strict=True))
        seen["last_share"] = np.take_along_axis(by_gateway, routes.gateway, 1)
        split = rule.split(seen, hearing)
        by_gateway[:] = 0
        np.put_along_axis(by_gateway, routes.gateway, split, 1)
        known.record(traffic.spread(routes, split * fetched.ground[:, None], fetched.link_size, len(rates))[1] / rates)
        delays_ms.append(other_ms + congestion(routes, fetched, split, world.capacities).total_ms)
    return sum(delays_ms[LEAD_SLOTS:]) / sum(slot.requests for slot in slots[LEAD_SLOTS:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset")
    parser.add_argument("--generations", type=int, default=50)
    parser.add_argument("--episodes", type=int, default=8)
    chosen = parser.parse_args()
    start = {name: value for name, (value, _) in GossipRule.constants.items()}
    start |= tuned("leo_cdn", chosen.preset, "gossip_rule")
    task = satcache_env.task("leo_cdn", chosen.preset)
    stored = [record(task, start, derived_seed("tuning", number)) for number in range(chosen.episodes)]

    def scores(candidates: Sequence[dict[str, float]], episodes: range, label: str) -> list[float]:
        return [fmean(mean_delay_ms(one, *stored[i % len(stored)]) for i in episodes) for one in candidates]

    steps = {name: step for name, (_, step) in ROUTING.items()}
    finalists = [start, *search_cma(steps, start, scores, range(1), chosen.generations)]
    final = scores(finalists, range(len(stored)), "Finalists")
    best = finalists[int(np.argmin(final))]
    print(f"{chosen.preset}: {json.dumps(best)} gives {min(final):.3f}, from {final[0]:.3f}")
    table = json.loads(TUNED_FILE.read_text())
    table["leo_cdn"][chosen.preset]["gossip_rule"] = best
    write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
