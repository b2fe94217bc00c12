import csv
import json

import numpy as np
import pytest
from helpers import run

from satcache_agents.baselines.simple import Random
from satcache_env import SatCacheError
from satcache_eval import benchmark, read_results
from satcache_eval.folders import claim
from satcache_eval.statistics import estimate, gap_closed


def small(policies=("lru", "random"), **arguments):
    return benchmark("soc_video", policies, **{"preset": "tiny", "seeds": 3, "jobs": 1} | arguments)


def test_the_files_hold_what_was_measured_and_enough_to_repeat_it(tmp_path):
    results = small(out=tmp_path, first_seed=4, settings={"capacity_mb": 8})
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert ",".join(list(rows[0])[:8]) == "scenario,preset,policy,knows,seed,requests,hit_ratio,delay_ms"
    assert [(row["policy"], row["seed"]) for row in rows] == [(p, s) for p in ("lru", "random", "bound") for s in "456"]
    assert float(rows[1]["delay_ms"]) == run("soc_video", "lru", seed=5, capacity_mb=8)["delay_ms"]
    record = json.loads((tmp_path / "run.json").read_text())
    again = small(list(record["policies"]), settings=record["settings"], first_seed=record["seeds"][0])
    assert str(again.rows) == str(results.rows) == str(read_results(tmp_path).rows)
    assert "http" not in (tmp_path / "report.html").read_text().split("base64")[0]


def test_processes_change_no_figure():
    assert str(small(jobs=2).rows) == str(small().rows)


def test_results_are_not_overwritten_unasked(tmp_path):
    small(out=tmp_path)
    before = (tmp_path / "results.csv").read_text()
    with pytest.raises(SatCacheError, match="--overwrite"):
        small(["fifo"], out=tmp_path)
    with claim(tmp_path, (), ""), pytest.raises(SatCacheError, match="another run"):
        small(["fifo"], out=tmp_path, overwrite=True)
    assert (tmp_path / "results.csv").read_text() == before
    assert list(small(["fifo"], out=tmp_path, overwrite=True).policies) == list(read_results(tmp_path).policies)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", "$\\frac{$", "'quoted"]
    small(dict.fromkeys(names, Random), out=tmp_path, seeds=1)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert ",'=1+1," in (tmp_path / "results.csv").read_text()
    assert list(read_results(tmp_path).policies) == [*names, "bound"]


def test_training_seeds_are_refused():
    with pytest.raises(SatCacheError, match="training's"):
        small(first_seed=2**32 - 1)


def test_intervals_cover_the_truth_95_times_in_100():
    intervals = [estimate(sample) for sample in np.random.default_rng(0).normal(size=(600, 10))]
    assert np.mean([one.low < 0 < one.high for one in intervals]) == pytest.approx(0.95, abs=0.025)


def test_gap_closed_is_paired_by_seed():
    reference = np.array([100.0, 200, 300, 400])
    assert gap_closed(reference - 6, reference, reference - 8) == (0.75, 0.75, 0.75)
