"""A policy of leo_cdn pays for the messages that it uses, and sees no others."""

import numpy as np
import pytest
from helpers import run, world_of
from plain_leo_cdn import Plain

import satcache_env
from satcache_agents import Policy, View
from satcache_env import SatCacheError
from satcache_env.scenarios.leo_cdn.features import FEATURES, RATES
from satcache_eval import prepare, rollout
from satcache_train import train

ENTRY_BYTES = 8 * 2500  # an item of 2.5 GB is 2,500 objects
LOADS_GB = 4 * 4 * 24 * 40 / 1e9  # 4 bytes, 4 gateways, 24 satellites and 40 measured slots
HIDDEN = {"counts": RATES, "offers": ("prefetch",), "loads": ("load_last", "load_mid", "load_slow")}


def declaring(names):
    class Greedy(Policy):
        broadcasts = names

        def act(self, view):
            return view.feature("valid")

    return Greedy


@pytest.mark.parametrize("names", [None, ("counts",), ("offers",), ("loads",), ()])
def test_a_policy_sees_and_pays_for_just_what_it_declares(names):
    task = satcache_env.task("leo_cdn", "tiny", max_cycles=10, warmup_share=0, counts_period_s=60)
    world, policy = prepare(task, declaring(names))
    world.reset(0)
    items, entries, seen = np.arange(world.contract.items), dict.fromkeys(("directory", "counts", "offers"), 0), 0
    while not world.done:
        graph, before = Plain(world), world.held(items)
        entries["offers"] += int(world.observations[..., FEATURES.index("prefetch")].sum())
        seen += world.observations.sum(axis=(0, 1))
        world.step(policy.act(View(world, "local")))
        slot, changes = world.served.slot, (world.held(items) != before).sum(axis=0)
        entries["directory"] += sum(count * len({way[1] for way in graph.near(s)}) for s, count in enumerate(changes))
        entries["counts"] += 24 * len(set(zip(slot.item, world.ground.region[slot.city], strict=True)))
    used = set(HIDDEN if names is None else names)
    paid = entries["directory"] + (entries["counts"] if "counts" in used else entries["offers"])
    expected = paid * ENTRY_BYTES + 4 * 4 * 24 * 10 * ("loads" in used)
    assert world.metrics()["signalling_gb"] == pytest.approx(expected / 1e9, rel=1e-12)
    for name, features in HIDDEN.items():
        visible = name in used or (name == "offers" and "counts" in used)
        assert [seen[FEATURES.index(feature)] > 0 for feature in features] == [visible] * len(features)


def test_a_policy_that_leaves_its_routing_to_the_rule_pays_for_the_loads():
    class Idle(Policy):
        broadcasts = ()

        def act(self, view):
            return 0 * view.feature("valid")

    assert run("leo_cdn", Idle)["signalling_gb"] == pytest.approx(LOADS_GB)


def test_random_pays_for_no_counts_and_loses_nothing_by_it():
    declared = run("leo_cdn", "random")
    _, policy = prepare(satcache_env.task("leo_cdn", "tiny"), "random")
    with_all = rollout(world_of("leo_cdn", routing="smoothed"), policy, 0)
    assert declared["delay_ms"] == with_all["delay_ms"]
    assert declared["signalling_gb"] < with_all["signalling_gb"] / 5


def test_starcdn_has_no_directory_to_pay_for():
    assert run("leo_cdn", "starcdn")["signalling_gb"] == pytest.approx(LOADS_GB)


def test_a_policy_gets_no_more_than_the_world_sends_and_no_central_way_round():
    world, _ = prepare(satcache_env.task("leo_cdn", "tiny", broadcasts="loads"), declaring(("counts", "loads")))
    assert world.config.broadcasts == ("loads",) and not hasattr(View(world, "central").central, "marginal_savings")
    with pytest.raises(SatCacheError, match="did you mean 'counts'"):
        run("leo_cdn", declaring(("count",)))


def test_a_checkpoint_keeps_the_broadcasts_of_its_training(tmp_path):
    train("leo_cdn", "linucb", tmp_path, preset="tiny", steps=2, broadcasts="none")
    assert prepare(satcache_env.task("leo_cdn", "tiny"), tmp_path)[0].config.broadcasts == ()
