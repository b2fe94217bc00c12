"""On leo_cdn, maddpg is the old name of fitted_value. It still works everywhere, with a note."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, run, world_of

from satcache_agents.checkpoint import read_arrays
from satcache_agents.resolve import default_policies
from satcache_env import SatCacheWarning
from satcache_eval import benchmark
from satcache_eval.table import summarise
from satcache_train import train

NOTE = "maddpg is the old name of fitted_value"


def test_what_ships_and_what_is_listed_has_the_new_name(cli):
    names = default_policies(world_of("leo_cdn").contract)
    listed = cli("list")[1].rpartition("leo_cdn:")[2]
    assert "fitted_value" in names and "maddpg" not in names and "fitted_value" in listed and "maddpg " not in listed


@pytest.mark.parametrize("old", ["maddpg", ROOT / "checkpoints/leo_cdn/default/maddpg"])
def test_the_old_name_and_the_old_path_run_the_same_checkpoint(old):
    assert run("leo_cdn", old, max_cycles=10) == run("leo_cdn", "fitted_value", max_cycles=10)


def test_a_table_says_that_a_name_is_old_and_results_answer_to_it():
    old, new = (benchmark("leo_cdn", [name], preset="tiny", seeds=1, jobs=1) for name in ("maddpg", "fitted_value"))
    assert NOTE in " ".join(summarise(old).notes) and "old name" not in " ".join(summarise(new).notes)
    assert old.mean("maddpg").mean == new.mean("maddpg").mean == new.mean("fitted_value").mean


def test_both_names_train_to_the_same_weights(tmp_path):
    plan = {"preset": "tiny", "steps": 20, "agent_settings": {"return_slots": 3, "actor_delay": 1}}
    with pytest.warns(SatCacheWarning, match=NOTE):
        train("leo_cdn", "maddpg", tmp_path / "old", **plan)
    train("leo_cdn", "fitted_value", tmp_path / "new", **plan)
    np.testing.assert_equal(*(read_arrays(tmp_path / name / "resume.safetensors")[0] for name in ("old", "new")))


def test_a_run_that_was_stored_under_the_old_name_resumes_under_the_new(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/2/maddpg", tmp_path / "run")
    assert [row["step"] for row in train("leo_cdn", "fitted_value", folder, resume=True, steps=6).log] == [3, 6]
