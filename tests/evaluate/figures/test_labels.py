"""Two things under one label are never mixed in silence."""

import shutil
import warnings

import pytest
from helpers import ROOT

from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import plot
from satcache_eval.figures import for_papers
from satcache_train.sweep import sweep

STORED = ROOT / "tests/stored"


@pytest.mark.parametrize(("name", "kind"), [("1/benchmark", "bars"), ("2/sweep", "grid"), ("2/sweep", "learning")])
def test_two_sets_of_results_cannot_share_a_label(cli, tmp_path, name, kind):
    for copy in ("one", "two"):
        shutil.copytree(STORED / name, tmp_path / copy)
    status, _, error = cli("plot", "A=one", "A=two", "--kind", kind, "--out", "a.png")
    assert status == 2 and "one and two both have the label 'A'" in error and not (tmp_path / "a.png").exists()
    assert cli("plot", "one=two", "one", "--kind", kind, "--out", "a.png")[0] == 2


def test_a_line_of_unlike_training_runs_gets_a_warning_and_one_of_like_runs_does_not(tmp_path):
    with pytest.warns(SatCacheWarning, match="line A is a mean of runs that differ in more than their seed"):
        plot([f"A={STORED}/2/maddpg", f"A={STORED}/2/mappo"], tmp_path / "a.png")
    shipped = ROOT / "checkpoints/soc_video/default/maddpg"
    with warnings.catch_warnings(action="error", category=SatCacheWarning):
        plot([f"A={shutil.copytree(shipped, tmp_path / str(run))}" for run in range(5)], tmp_path / "b.png")


def test_a_run_that_is_named_twice_gets_no_interval(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(for_papers, "curves", lambda lines, *_: drawn.append(lines) or b"")
    for count in (1, 2):
        plot([STORED / "1/maddpg"] * count, tmp_path / f"{count}.png")
    assert str(drawn[0]) == str(drawn[1])


def test_an_axis_cannot_be_fixed_twice(cli):
    status, _, error = cli("plot", STORED / "2/sweep", "--at=capacity_mb=1", "--at=capacity_mb=2", "--out=a.png")
    assert status == 2 and "one value for each axis" in error


@pytest.mark.parametrize("policies", [["A=lru", "A=fifo"], ["lru", "lru=fifo"], ["bound=lru"]])
def test_a_sweeps_policies_cannot_share_a_label(write, tmp_path, policies):
    with pytest.raises(SatCacheError, match="two rows would be named"):
        sweep(write("sweep.toml", f'scenario = "soc_video"\npreset = "tiny"\npolicies = {policies}'), tmp_path / "out")
