"""Folders that a release stored must open in every later one. Never regenerate those in stored/; add beside them."""

import csv
import json
import shutil

import pytest
from helpers import ROOT, contents, run

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.seeds import derived_seed
from satcache_eval import benchmark, read_results, read_transitions
from satcache_eval.figures.series import read_run
from satcache_eval.tables.summary import print_results, summarise
from satcache_train import suite, train, tune
from satcache_train.sweep import sweep

STORED = ROOT / "tests/stored/1"


@pytest.mark.parametrize(
    ("scenario", "agent"), [("soc_video", "maddpg"), ("leo_routing", "dqn"), ("leo_coded", "linucb")]
)
def test_a_training_folder_runs_and_resumes(tmp_path, scenario, agent):
    folder = shutil.copytree(STORED / agent, tmp_path / agent)
    assert run(scenario, folder)["requests"] > 0
    assert [row["step"] for row in train(scenario, agent, folder, resume=True, steps=6).log] == [3, 6]


@pytest.mark.parametrize(("stored_as", "agent"), [("maddpg", "fitted_value"), ("mappo", "mappo")])
def test_a_training_folder_of_the_second_format_runs_and_resumes(tmp_path, stored_as, agent):
    folder = shutil.copytree(STORED.parent / "2" / stored_as, tmp_path / agent)
    assert run("leo_cdn", folder)["requests"] > 0
    with pytest.warns(SatCacheWarning, match="earlier model of leo_cdn.*up to step 3 are outdated"):
        assert [row["step"] for row in train("leo_cdn", agent, folder, resume=True, steps=6).log] == [3, 6]


def test_a_resumed_run_of_an_earlier_model_scores_its_best_checkpoint_again(tmp_path):
    folder = shutil.copytree(STORED.parent / "2/mappo", tmp_path / "run")
    settings = json.loads((folder / "training.json").read_text())["settings"]
    today = run("leo_cdn", folder, seed=derived_seed("validation", 0), **settings)["delay_ms"]
    with pytest.warns(SatCacheWarning, match="earlier model"):
        resumed = train("leo_cdn", "mappo", folder, resume=True, steps=3)
    assert resumed.best["delay_ms"] == pytest.approx(today) != resumed.log[0]["delay_ms"]


def test_a_resumed_log_gains_the_metrics_of_this_release(tmp_path):
    folder = train(
        "soc_video", "maddpg", shutil.copytree(STORED / "maddpg", tmp_path / "run"), resume=True, steps=6
    ).folder
    old, new = csv.DictReader((folder / "log.csv").read_text().splitlines())
    assert old["delay_p95_ms"] == "" and float(new["delay_p95_ms"]) > float(new["delay_ms"])


def test_a_sweep_of_the_second_format_is_found_whole(tmp_path):
    assert (
        sweep(STORED.parent / "2/sweep.toml", shutil.copytree(STORED.parent / "2/sweep", tmp_path / "sweep")).skipped
        == 8
    )


def test_results_open_and_the_same_run_still_gives_them():
    stored = read_results(STORED / "benchmark")
    again = benchmark("soc_video", ["lru"], preset="tiny", settings=stored.run["settings"], seeds=2, jobs=1)
    for policy in ("lru", "bound"):
        assert again.values(policy) == pytest.approx(stored.values(policy), rel=1e-5)


def test_a_sweeps_finished_cells_are_still_found(tmp_path):
    swept = sweep(STORED / "sweep.toml", shutil.copytree(STORED / "sweep", tmp_path / "sweep"))
    assert (swept.skipped, len(swept.rows)) == (2, 4)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    about = shutil.copytree(STORED / "maddpg", tmp_path / "run") / "best/checkpoint.json"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"format_version": 99}))
    with pytest.raises(SatCacheError, match="upgrade SatCache"):
        run("soc_video", tmp_path / "run")


@pytest.mark.slow
def test_a_stored_sweep_grows_by_a_learner_and_keeps_its_scores(tmp_path, write):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    grown = (STORED / "sweep.toml").read_text() + 'learners = ["linucb"]\ntraining_seeds = 1\nagent.steps = 5\n'
    assert sweep(write("sweep.toml", grown), folder).skipped == 2
    before, after = (
        json.loads((one / "marl_eval.json").read_text())["leo_coded"]["tiny"] for one in (STORED / "sweep", folder)
    )
    assert after["bound"]["seed_0"]["absolute_metrics"] == before["bound"]["seed_0"]["absolute_metrics"]
    task = satcache_env.task("leo_coded", "tiny")
    costs = [task.bound(derived_seed("validation", i))["cost"] for i in range(2)]
    assert after["bound"]["seed_0"]["step_1"] == {"step_count": 5, "return": [pytest.approx(-sum(costs) / 2)]}


@pytest.mark.parametrize("name", ["2/cdn_sweep", "3/sweep", "3/benchmark", "5/benchmark"])
def test_results_of_an_earlier_model_open_whole_and_say_that_they_are_outdated(name, capsys):
    folder = STORED.parent / name
    with pytest.warns(SatCacheWarning, match="outdated, since this release corrects the model of leo_cdn"):
        stored = read_results(folder)
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [row["delay_ms"] for row in stored.rows] == [float(row["delay_ms"]) for row in rows]
    print_results(stored)
    assert all("are outdated" in text for text in (capsys.readouterr().out, stored.to_latex(), stored._repr_html_()))


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize("name", ["2/cdn_sweep", "3/sweep"])
@pytest.mark.slow
def test_the_cells_of_an_earlier_model_never_join_a_new_sweep(tmp_path, name):
    file = tmp_path / "upgraded.toml"
    file.write_text((STORED.parent / f"{name}.toml").read_text().replace('"maddpg"', '"fitted_value"'))
    folder = shutil.copytree(STORED.parent / name, tmp_path / "sweep")
    before = contents(folder)
    with pytest.raises(SatCacheError, match=r"holds outdated results.*--overwrite"):
        sweep(file, folder, jobs=1)
    assert contents(folder) == before
    swept = sweep(file, folder, jobs=1, overwrite=True)
    assert swept.skipped == 0 and "outdated" not in swept.results.to_latex()
    assert all(content == (folder / path).read_bytes() for path, content in before.items() if "cells" in path.parts)


def test_results_of_a_cache_whose_admission_was_corrected_are_outdated(tmp_path):
    run_ = benchmark("soc_video", ["lru", "gdsf"], preset="tiny", seeds=1, jobs=1, out=tmp_path).run
    assert "outdated" not in str(summarise(read_results(tmp_path)).notes)
    del run_["revision"]
    (tmp_path / "run.json").write_text(json.dumps(run_ | {"format_version": 5}))
    with pytest.warns(SatCacheWarning, match="corrects the admission of gdsf"):
        read_results(tmp_path)


def test_a_checkpoint_of_an_earlier_model_runs_and_the_table_says_so():
    results = benchmark("leo_cdn", {"old": STORED.parent / "2/mappo"}, preset="tiny", seeds=1, jobs=1, bound=False)
    assert "old was trained or tuned under an earlier model of leo_cdn." in summarise(results).notes


def test_a_tuning_of_an_earlier_model_names_its_policy_but_gives_no_scores_to_a_new_one(tmp_path):
    plan = {"preset": "tiny", "only": "admit_misses", "generations": 1, "jobs": 1}
    tune("leo_cdn", "second_hit", tmp_path, **plan)
    for name in ("tuning.json", "trials.json"):
        about = json.loads((tmp_path / name).read_text())
        del about["request"]["revision"]
        (tmp_path / name).write_text(json.dumps({key: about[key] for key in about.keys() - {"revision"}}))
    results = benchmark("leo_cdn", {"old": tmp_path}, preset="tiny", seeds=1, jobs=1, bound=False)
    assert "old was trained or tuned under an earlier model of leo_cdn." in summarise(results).notes
    with pytest.raises(SatCacheError, match="differs in its revision"):
        tune("leo_cdn", "second_hit", tmp_path, **plan)


def test_results_of_worlds_that_vary_open_and_the_same_seeds_draw_the_same_worlds():
    stored = read_results(STORED.parent / "6/benchmark")
    again = benchmark("leo_coded", ["tuned_rule"], preset="tiny", settings=stored.run["settings"], seeds=2, jobs=1)
    assert [row["zipf_exponent"] for row in again.rows] == [row["zipf_exponent"] for row in stored.rows]
    assert again.values("bound") == pytest.approx(stored.values("bound"))


def test_transitions_of_the_first_format_replay():
    folder = STORED.parent / "6/benchmark"
    env = satcache_env.make("leo_coded", "tiny", **read_results(folder).run["settings"])
    env.reset(seed=1)
    for batch in read_transitions(folder, len(env.agents), seed=1):
        rewards = env.step(dict(zip(env.agents, batch.actions, strict=True)))[1]
        assert batch.rewards.tolist() == pytest.approx(list(rewards.values()))
    assert not env.agents


def test_a_run_in_several_worlds_resumes(tmp_path):
    """It had a copy of the learner in each, and goes on with one for all."""
    folder = shutil.copytree(STORED.parent / "6/mappo", tmp_path / "mappo")
    assert [row["step"] for row in train("leo_coded", "mappo", folder, resume=True, steps=8, jobs=1).log] == [4, 8]


@pytest.mark.filterwarnings("ignore:The intervals of")
def test_a_suite_is_found_whole_and_keeps_its_score(tmp_path):
    folder = shutil.copytree(STORED.parent / "6/suite", tmp_path / "suite")
    before = read_results(folder).aggregate("random")
    again = suite("quick", folder, policies="random", tasks="leo_coded,uav_d2d", seeds=2)
    assert (again.skipped, again.results.aggregate("random")) == (6, before)


def test_the_formats_that_record_a_revision_open_and_go_on(tmp_path):
    stored = shutil.copytree(STORED.parent / "7", tmp_path / "stored")
    again = benchmark("leo_cdn", ["lru", "second_hit"], preset="tiny", seeds=2, jobs=1)
    for policy in again.policies:
        assert again.values(policy) == pytest.approx(read_results(stored / "benchmark").values(policy), rel=1e-3)
    assert sweep(stored / "sweep.toml", stored / "sweep").skipped == 3
    assert run("leo_cdn", stored / "tuning") == run("leo_cdn", "second_hit", admit_misses=1)
    resumed = train("leo_cdn", "fitted_value", stored / "fitted_value", resume=True, steps=6)
    assert [row["step"] for row in resumed.log] == [3, 6]


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
def test_a_run_of_leo_cdn_that_says_maddpg_is_one_of_fitted_value():
    folder = STORED.parent / "2/maddpg"
    results = benchmark("leo_cdn", {"old": folder}, preset="tiny", seeds=1, jobs=1, bound=False)
    assert results.run["policies"]["old"]["checkpoint"]["agent"] == read_run(folder).agent == "fitted_value"
    results.run["policies"]["old"]["checkpoint"]["agent"] = "maddpg"  # as a release recorded it
    assert "old ran fitted_value, which was then called maddpg" in " ".join(summarise(results).notes)
    with pytest.raises(SatCacheError, match=r"maddpg does not run in leo_cdn; choose from fitted_value"):
        run("leo_cdn", "maddpg")


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
def test_every_stored_table_opens_with_all_its_rows():
    tables = sorted(STORED.parent.glob("*/*/results.csv"))
    assert len(tables) >= 13
    for path in tables:
        assert len(read_results(path.parent).rows) == len(path.read_text().splitlines()) - 1, path
