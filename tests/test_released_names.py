"""Every name of a release still imports, but for inner helpers that no manual page, example or package offered."""

import importlib
import json

import pytest
from helpers import ROOT, run, world_of

import satcache_env
from satcache_agents import register_policy
from satcache_agents.baselines.cdn import Random
from satcache_env.errors import MissingExtra

ALGORITHMS = "fifo lru lfu sieve arc s3fifo gdsf run"
GONE = {
    **{f"satcache_env.{old}tables.layout": "match no_such_column" for old in ("", "files.")},  # now parts of `Wanted`
    **{f"satcache_env.{old}tables.records": "json_lines" for old in ("", "files.")},
    "satcache_env.plugins": "import_file import_module",  # now `loading.load`
    # Compiled loops over tables that the caches no longer have:
    "satcache_agents.baselines.classic": ALGORITHMS,
    "satcache_agents.baselines.queues": "remove",
    "satcache_env.eviction.algorithms": ALGORITHMS,
    "satcache_env.eviction.queues": "remove",
    "satcache_env.scenarios.leo_cdn.replacement": "Sketch empty_sketch frequency note_request",
    "satcache_env.scenarios.leo_cdn.stores": "Stores place_of fits_free write evict",
}


@pytest.mark.parametrize("release", [1, 2])
def test_every_name_of_a_release_still_imports(release):
    released = json.loads((ROOT / f"tests/stored/names-{release}.json").read_text())
    assert len(released) > 100
    for name, members in released.items():
        kept = [member for member in members if member not in GONE.get(name, "").split()]
        if members and not kept:
            continue
        try:
            module = importlib.import_module(name)
        except MissingExtra:
            continue
        assert [member for member in kept if not hasattr(module, member)] == [], name


def test_a_plug_in_keeps_a_name_that_has_since_become_a_baselines(registries):
    register_policy("static", Random)
    assert run("leo_cdn", "static") == run("leo_cdn", Random)


def test_a_users_world_may_set_its_own_warmup_steps(registries):
    satcache_env.register_metric("clock", lambda world: world.cycle)
    world = world_of("leo_routing", metrics="clock")
    world.unwrapped.warmup_steps = 3
    for _ in range(5):
        world.step([0] * len(world.contract.agents))
    assert world.metrics()["clock"] == 4.5
