import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import run

from satcache_agents.baselines.simple import Random
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.registry import find
from satcache_eval import benchmark, read_results
from satcache_eval.reports.page import report
from satcache_eval.results.folders import claim
from satcache_eval.statistics import estimate, gap_closed
from satcache_eval.tables.summary import summarise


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


def test_a_renamed_reference_still_gives_the_gap_and_an_impostor_does_not():
    assert small({"Classic": "lru", "R": "random"}).gap_closed("R") == small().gap_closed("random")
    assert np.isnan(small({"lru": "random", "R": "fifo"}).gap_closed("R").mean)


@pytest.mark.parametrize(("seeds", "verdict"), [(3, "too few seeds to say"), (8, "better")])
def test_the_report_gives_a_verdict_only_on_enough_seeds(seeds, verdict):
    page = report(small({"lru": "lru", "ours": "greedy"}, seeds=seeds))
    assert f"<td>{verdict}</td>" in page and ("<td>better</td>" in page) == (seeds == 8)


def test_the_notes_tell_of_a_checkpoint_off_its_settings_and_of_a_traces_fixed_demand(write):
    def notes(**settings):
        settings = {"max_cycles": 100} | settings
        return " ".join(
            summarise(benchmark("leo_coded", ["maddpg"], preset="paper", settings=settings, seeds=2, jobs=1)).notes
        )

    assert "other settings" not in notes() and "same trace" not in notes()
    assert "maddpg was trained with other settings: max_in_view=2 (here 1)." in notes(max_in_view=1)
    assert "Every seed replays the same trace" in notes(trace=write("t.txt", "a\nb\n" * 100), max_cycles=None)
    with pytest.warns(SatCacheWarning, match="max_in_view=2"):
        run("leo_coded", "maddpg", "paper", max_in_view=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "least"), [("soc_video", 0.84), ("leo_coded", 0.85), ("uav_d2d", 0.75), ("d2d_social", 0.79)]
)
def test_the_tuned_rule_is_a_strong_baseline(scenario, least):
    results = benchmark(scenario, [find(scenario).reference, "tuned_rule"], seeds=2, jobs=1)
    assert results.gap_closed("tuned_rule").mean > least


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("leo_cdn", {"lru": "", "tuned_rule": "tuning", "fitted_value": "simulator", "mappo": "rewards"}),
        ("leo_routing", {"ocr": "", "ncpca": "tuning", "dqn": "rewards", "linucb": "rewards"}),
        ("soc_video", {"maddpg": "simulator", "linucb": "simulator"}),
    ],
)
def test_results_say_what_each_policy_learned_from(tmp_path, scenario, expected):
    results = benchmark(scenario, list(expected), preset="tiny", max_cycles=5, seeds=1, jobs=1, out=tmp_path)
    rows = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert {row["policy"]: row["learns_from"] for row in rows} == expected | {"bound": ""}
    assert read_results(tmp_path).learns_from == expected | {"bound": ""} and "learns_from" not in results.metrics
    header, lines, *_ = summarise(results)
    assert {line[0]: line[header.index("learns_from")] for line in lines} == expected | {"bound": ""}


def test_without_the_bound_the_table_report_and_plot_still_come(cli, tmp_path):
    line = "benchmark leo_cdn --preset tiny --policies second_hit,lru --seeds 2 --jobs 1 --no-bound --out b"
    status, table, _ = cli(*line.split())
    results = read_results(tmp_path / "b")
    assert status == 0 and "against second_hit" in table and "The bound was left out" in table
    assert list(results.policies) == ["second_hit", "lru"] and np.isnan(results.gap_closed("lru").mean)
    assert results.values("lru")[1] == run("leo_cdn", "lru", seed=1)["delay_ms"]
    assert cli("plot", "b", "--out", "b.png")[0] == 0


@pytest.mark.parametrize(("share", "words"), [(0.0123, "Up to 1.23% of"), (4e-6, "Under 0.01% of")])
def test_a_note_never_rounds_lost_requests_to_none(share, words):
    results = benchmark("leo_cdn", ["lru"], preset="tiny", seeds=2, jobs=1, bound=False)
    lossy = replace(results, rows=[row | {"unreachable_share": share} for row in results.rows])
    assert summarise(lossy).notes[-1].startswith(words)


def test_one_job_runs_torch_on_one_thread_and_leaves_it_as_it_was():
    import torch

    from satcache_eval.runner.processes import run_jobs

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert run_jobs([torch.get_num_threads], 1, "", False) == [1] and torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
