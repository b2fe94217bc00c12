"""Policies are bound to what a world offers, and not to its name."""

from dataclasses import replace

import pytest
from helpers import run, world_of

import satcache_env
from satcache_agents.resolve import default_policies
from satcache_env.registry import BUILT_IN, find
from satcache_train import train

pytestmark = [pytest.mark.usefixtures("registries"), pytest.mark.filterwarnings("ignore:.*(Overriding|still filling)")]


def copied(scenario, **changes):
    satcache_env.register_scenario("mine", replace(find(scenario), name="mine", **changes))


@pytest.mark.parametrize("scenario", BUILT_IN)
def test_a_copy_of_a_scenario_has_its_policies_with_the_same_constants_and_checkpoints(scenario):
    copied(scenario)
    names = default_policies(world_of(scenario).contract)
    assert world_of("mine").contract.scenario == "mine"
    assert default_policies(world_of("mine").contract) == names
    for name in names[-3:]:
        assert str(run("mine", name, max_cycles=8)) == str(run(scenario, name, max_cycles=8)), name


def test_a_subclass_behind_a_function_trains_with_the_same_defaults_and_is_drawn(tmp_path):
    class Mine(find("leo_cdn").world):
        pass

    copied("leo_cdn", world=lambda config, preset: Mine(config, preset))
    assert run("mine", "starcdn") == run("leo_cdn", "starcdn")
    train("mine", "linucb", tmp_path, preset="tiny", steps=3)
    assert '"alpha": 0.0' in (tmp_path / "training.json").read_text()
    assert run("mine", tmp_path) == run("leo_cdn", tmp_path)
    assert world_of("mine").view_module() is world_of("leo_cdn").view_module()
