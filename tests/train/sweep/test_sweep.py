import json

import numpy as np
import pytest
from helpers import read_sweep, run

from satcache_env import SatCacheError
from satcache_env.core.seeds import derived_seed
from satcache_eval.statistics import interquartile_mean
from satcache_train.sweep import sweep
from satcache_train.sweep.marl_eval import marl_eval

POLICIES = """
import os, pathlib
from satcache_agents.baselines.simple import Random

class Fails(Random):
    def reset(self, seed):
        if self.contract.settings.capacity_mb == 6 and not pathlib.Path(os.environ["MARKS"], "mended").exists():
            raise KeyError("<b>broken</b>")
        super().reset(seed)

class DiesOnce(Random):
    def reset(self, seed):
        if not (mark := pathlib.Path(os.environ["MARKS"], "died")).exists():
            mark.touch()
            os._exit(9)
        super().reset(seed)
"""
SWEEP = """
scenario: soc_video
preset: tiny
policies: [lru, "mine.py:Fails", "mine.py:DiesOnce"]
learners: [linucb]
training_seeds: 2
seeds: 2
grid: {capacity_mb: [6, 12]}
agent: {linucb: {steps: 20, eval_episodes: 1}}
"""


@pytest.mark.slow
def test_a_sweep_survives_failures_skips_what_is_done_and_agrees_with_single_runs(write, tmp_path, monkeypatch, cli):
    monkeypatch.setenv("MARKS", str(tmp_path))
    write("mine.py", POLICIES)
    file, out = write("grid.yaml", SWEEP), tmp_path / "out"
    status, table, _ = cli("sweep", file, "--out", out)
    assert status == 1 and table.count("FAILED") == 1 and "FAILED mine.py:Fails, capacity_mb=6.0: KeyError" in table
    assert (tmp_path / "died").exists() and "&lt;b&gt;broken" in (out / "report.html").read_text()

    write("mended", "")
    swept = sweep(file, out)
    assert (swept.skipped, swept.failures, len(swept.rows)) == (11, {}, 24)
    for row in swept.rows[:10:3]:
        spec = out / row["cell"] if row["policy"] == "linucb" else "lru" if row["policy"] == "lru" else "random"
        assert row["delay_ms"] == run("soc_video", spec, seed=row["seed"], capacity_mb=6)["delay_ms"]
    learned = [row["delay_ms"] for row in swept.rows if (row["policy"], row["capacity_mb"]) == ("linucb", 12)]
    line = next(row for row in swept.summary if (row["policy"], row["capacity_mb"]) == ("linucb", 12))
    assert (line["statistic"], line["count"], line["value"]) == ("iqm", 2, pytest.approx(np.mean(learned)))
    runs = json.loads((out / "marl_eval.json").read_text())["soc_video"]["capacity_mb=12.0"]
    assert runs["linucb"]["seed_1"]["absolute_metrics"]["return"] == [-delay for delay in learned[2:]]
    assert runs["lru"].keys() == runs["linucb"].keys() and runs["lru"]["seed_0"]["step_1"]["step_count"] == 20

    validation = [run("soc_video", "lru", seed=derived_seed("validation", 0), capacity_mb=12)["delay_ms"]]
    assert runs["lru"]["seed_0"]["step_1"]["return"] == [-delay for delay in validation]  # the learner's own seed

    with pytest.raises(SatCacheError, match="another sweep's results"):
        sweep(write("grid.yaml", SWEEP.replace("[6, 12]", "[7]")), out)


def test_the_interquartile_mean_ignores_the_outer_quarters():
    assert interquartile_mean(np.array([1000.0, 2, 3, 4, 5, 1, 0, 6])).mean == 3.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("policies: [lru]", "scenario is missing"),
        ("scenario: soc_video", "must list policies"),
        ("scenario: soc_video\npolicy: [lru]", "unknown"),
        ("scenario: soc_video\npolicies: [lru]\ngrid: {capacity_mb: 5}", "must be a list"),
        ("scenario: soc_video\npolicies: [lru]\ngrid: {capacity_mb: [5, -5]}", "at least 0"),
        ("scenario: soc_video\nlearners: [maddpg]\ngrid: {agent.discont: [0]}", "did you mean 'discount'"),
    ],
)
def test_a_mistake_is_found_before_any_cell_runs(write, tmp_path, content, message):
    with pytest.raises(SatCacheError, match=message):
        sweep(write("grid.yaml", content), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_marl_eval_gets_evenly_spaced_steps_with_each_learners_latest_value(write):
    grid = "scenario: soc_video\npreset: tiny\nlearners: [maddpg, linucb]\ntraining_seeds: 1\nseeds: 1"
    cells = read_sweep(write("grid.yaml", grid))[1][:2]
    schedules = (40, 80, 120, 130), (30, 60, 90)
    done = [
        (cell, {"metrics": [{"delay_ms": 1}], "log": [{"step": step, "delay_ms": step} for step in steps]})
        for cell, steps in zip(cells, schedules, strict=True)
    ]
    curves = {
        name: [(step["step_count"], -step["return"][0]) for step in runs["seed_0"].values() if "step_count" in step]
        for name, runs in marl_eval(done, cells)["soc_video"]["tiny"].items()
    }
    assert curves["maddpg"] == [(40, 40), (80, 80), (120, 120), (160, 130)]
    assert curves["linucb"] == [(40, 30), (80, 60), (120, 90), (160, 90)]
