"""Fit a rule's constants for routing on stored slots, and store them among those that ship in the package.

python benchmarks/fit_routing.py RULE PRESET [--generations N] [--episodes N] [--slots N]

A rule's caching does not depend on its routing. So an episode is simulated once, and each candidate only routes its
misses again, with the loads that its own splits would have broadcast. That makes a search many times as quick as
benchmarks/tune.py, which can then go on from its result. It needs slots of a minute.
"""

import argparse
import json
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import satcache_env
from satcache_agents import BASELINES, Array, View
from satcache_agents.baselines.cdn import CACHING, gateway_features
from satcache_agents.baselines.gossip import OLD_LOADS
from satcache_agents.registry import TUNED_FILE, tuned
from satcache_agents.resolve import WithConstants
from satcache_env import Task
from satcache_env.core.seeds import derived_seed
from satcache_env.provenance import write_json
from satcache_env.scenarios.leo_cdn import routing, traffic
from satcache_env.scenarios.leo_cdn.broadcasts import GatewayLoads
from satcache_env.scenarios.leo_cdn.congestion import SlotTraffic, congestion, slot_traffic
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_eval import prepare
from satcache_train.tuning.search import search_cma

LEAD_SLOTS = 120  # of the warm-up, in which the loads that are broadcast settle


class Stored(NamedTuple):
    seen: dict[str, Array]
    hearing: Any
    routes: Routes
    fetched: SlotTraffic
    other_ms: float  # the part of the slot's delay that no split changes
    requests: int


def record(task: Task, name: str, constants: dict[str, float], seed: int) -> tuple[Any, list[Stored]]:
    """The episode's world, and its slots."""
    world: Any
    rule: Any
    world, rule = prepare(task.drawn(seed), WithConstants(name, constants))
    world.reset(seed)
    view = View(world, rule.knows)
    slots = []
    while not world.done:
        seen = gateway_features(view, world.contract)
        hearing = rule.hearing(view)
        world.step(rule.act(view))
        served = world.served
        routes = served.network.routes
        fetched = slot_traffic(served, world.caches.size)
        other_ms = served.delay_ms.sum() - congestion(routes, fetched, served.split, world.capacities).total_ms
        if world.cycle > world.warmup_steps - LEAD_SLOTS:
            slots.append(Stored(seen, hearing, routes, fetched, other_ms, len(served.delay_ms)))
    return world, slots


def mean_delay_ms(name: str, constants: dict[str, float], world: Any, slots: Sequence[Stored]) -> float:
    rule = BASELINES[name].load("leo_cdn")(world.contract, **constants)
    rates = world.capacities.gateway
    known = GatewayLoads(world.config, len(rates))
    by_gateway = np.zeros((len(world.contract.agents), len(rates)))  # the last split
    delays_ms = []
    for seen, hearing, routes, fetched, other_ms, _ in slots:
        loads = known.smoothed[:, routes.gateway]
        seen = seen | dict(zip(OLD_LOADS, loads / (loads + 1), strict=True))
        seen["last_share"] = np.take_along_axis(by_gateway, routes.gateway, 1)
        split = routing.by_weights(routes, rule.split(seen, hearing))
        by_gateway[:] = 0
        np.put_along_axis(by_gateway, routes.gateway, split, 1)
        known.record(traffic.spread(routes, split * fetched.ground[:, None], fetched.link_size, len(rates))[1] / rates)
        delays_ms.append(other_ms + congestion(routes, fetched, split, world.capacities).total_ms)
    return sum(delays_ms[LEAD_SLOTS:]) / sum(slot.requests for slot in slots[LEAD_SLOTS:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rule", choices=("tuned_rule", "gossip_rule", "gossip_lru"))
    parser.add_argument("preset")
    parser.add_argument("--generations", type=int, default=40)
    parser.add_argument("--episodes", type=int, default=6)
    parser.add_argument("--slots", type=int, default=900, help="Of an episode, with its warm-up.")
    chosen = parser.parse_args()
    name = chosen.rule
    constants = BASELINES[name].load("leo_cdn").constants
    start = {key: value for key, (value, _) in constants.items()} | tuned("leo_cdn", chosen.preset, name)
    task = satcache_env.task("leo_cdn", chosen.preset, max_cycles=chosen.slots)
    stored = [record(task, name, start, derived_seed("tuning", number)) for number in range(chosen.episodes)]

    def scores(candidates: Sequence[dict[str, float]], episodes: range, label: str) -> list[float]:
        return [fmean(mean_delay_ms(name, one, *stored[i % len(stored)]) for i in episodes) for one in candidates]

    steps = {key: step for key, (_, step) in constants.items() if key not in CACHING}
    finalists = [start, *search_cma(steps, start, scores, range(1), chosen.generations)]
    final = scores(finalists, range(len(stored)), "Finalists")
    best = {key: finalists[int(np.argmin(final))][key] for key in steps}
    print(f"{chosen.preset} {name}: {json.dumps(best)} gives {min(final):.3f}, from {final[0]:.3f}")
    table = json.loads(TUNED_FILE.read_text())
    table["leo_cdn"][chosen.preset].setdefault(name, start).update(best)
    write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
