"""Sweeps over several tasks, their aggregate scores, and the suites that ship."""

import hashlib
import json

import numpy as np
import pandas
import pytest
from helpers import read_sweep, results_of_scores, run

import satcache_env
from satcache_agents.resolve import WithConstants
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import plot, read_results
from satcache_train import suite
from satcache_train.suites.driver import definition
from satcache_train.sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore:The intervals of")
OURS = [[0.1, 0.5], [0.2, 0.6], [0.3, 0.9], [-4.0, 1.2]]  # [run, task]
THEIRS = [[0.2, 0.7]]


def test_the_scores_of_a_table_worked_by_hand():
    results = results_of_scores({"ours": OURS, "theirs": THEIRS})
    assert results.aggregate("ours").mean == pytest.approx((0.2 + 0.3 + 0.5 + 0.6) / 4)
    assert results.aggregate("ours", "mean").mean == pytest.approx(-0.2 / 8)
    assert results.aggregate("ours", "optimality_gap").mean == pytest.approx(1 + 0.4 / 8)
    assert results.probability_of_improvement("ours", "theirs").mean == pytest.approx((1.5 / 4 + 2 / 4) / 2)
    assert results.probability_of_improvement("theirs", "ours").mean == pytest.approx(1 - 3.5 / 8)
    assert [share.mean for share in results.profile("ours", [-5, 0, 0.55, 2]).values()] == [1, 7 / 8, 3 / 8, 0]
    assert results.at(task="task1").aggregate("ours").mean == pytest.approx(0.75)
    with pytest.raises(SatCacheError, match="several tasks"):
        results.gap_closed("ours")


def test_the_bootstrap_resamples_runs_within_each_task_and_never_the_tasks():
    alike = results_of_scores({"ours": [[0.0, 0.4, 1.0]] * 5}).aggregate("ours", "mean")
    assert alike.low == pytest.approx(alike.high)
    scores = np.random.default_rng(0).normal([0, 5, 10], 1, (200, 3))
    spread = results_of_scores({"ours": scores}).aggregate("ours", "mean")
    assert spread.high - spread.low == pytest.approx(2 * 1.96 / np.sqrt(600), rel=0.1)


def test_a_score_that_lacks_a_task_or_a_run_says_so():
    results = results_of_scores({"ours": OURS, "theirs": THEIRS})
    results.rows[:] = [row for row in results.rows if row["task"] == "task0" or row["training_seed"] != 3]
    results.rows[:] = [row for row in results.rows if (row["policy"], row["task"]) != ("theirs", "task0")]
    with pytest.warns(SatCacheWarning, match="ours has no score on some runs of task1"):
        results.aggregate("ours")
    with pytest.warns(SatCacheWarning, match="theirs has no score on task0"):
        assert results.aggregate("theirs").mean == pytest.approx(0.7)


def test_names_stay_text_in_latex():
    text = results_of_scores({"50%_a": OURS, "b&c": THEIRS}).to_latex()
    text = " ".join(text.split())
    assert text.count(r"\begin{tabular}") == 3 and r"50\%\_a & local" in text and r"b\&c & 50\%\_a & 56\%" in text


@pytest.mark.parametrize(
    ("name", "version", "digest"),
    [("quick", 3, "88c969345d76"), ("core", 1, "27f6bea5a833"), ("full", 3, "f1e7db7328d7")],
)
def test_a_suite_changes_only_with_its_version(name, version, digest):
    table = definition(name)
    presets = [satcache_env.task(task["scenario"], task.get("preset", "default")) for task in table["tasks"].values()]
    content = json.dumps([table, [task.scenario.presets[task.preset] for task in presets]], sort_keys=True)
    assert (table["version"], hashlib.sha256(content.encode()).hexdigest()[:12]) == (version, digest)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("slow", "unknown suite 'slow'"),
        ("quick --tasks leo", "unknown task 'leo'"),
        ("quick --policies lrru", "did you mean 'lru'"),
        ("quick --policies ocr --tasks leo_coded", "ocr runs in none of the tasks"),
        ("quick --learners mine", "unknown learner 'mine'"),
        ("quick --learners mappo --set agent.steps=5", "a suite fixes agent.steps"),
        ("quick --learners mappo --set agent.dqn.hidden=5", "not listed"),
        ("quick --learners mappo --set agent.hiden=5", "did you mean 'hidden'"),
        ("quick --set capacity_items=5", "a suite's worlds are fixed"),
        ("quick --seeds 0", "seeds=0: must be at least 1"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cli, tmp_path, words, cause):
    status, _, error = cli("suite", *words.split())
    assert status == 2 and cause in error and not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('scenario = "leo_coded"\ntasks = ["uav_d2d"]', "give one of them"),
        ('tasks = ["uav_d2d", "uav_d2d"]', "a list of different ones"),
        ('preset = "tiny"\ntasks = ["uav_d2d"]', "its own preset"),
        ('tasks.a = {scenario = "uav_d2d", step = 5}', "did you mean 'steps'"),
        ('tasks.a = {scenario = "uav_d2d", trained_on = "b"}', "must be trained_on another"),
        ('learners = ["mappo"]\nagent.steps = 3\ntasks.a = {scenario = "uav_d2d", steps = 5}', "has a budget of 5"),
    ],
)
def test_a_wrong_list_of_tasks_is_named(write, text, cause):
    with pytest.raises(SatCacheError, match=cause):
        read_sweep(write("sweep.toml", f'policies = ["random"]\n{text}'))


def test_a_suite_can_say_how_long_it_would_take_and_write_nothing(cli, tmp_path):
    status, _, said = cli("suite", "quick", "--learners", "mappo", "--tasks", "leo_coded", "--estimate")
    assert status == 0 and "Suite quick, version 3: 6 cells to run, which will take about" in said
    assert not (tmp_path / "runs").exists()


TASKS = """
policies = ["lru"]
tune = ["tuned_rule"]
learners = ["linucb"]
generations = 1
seeds = 3
training_seeds = 2
[tasks]
unseen = {scenario = "leo_coded", preset = "tiny", trained_on = "coded", settings.zipf_exponent = 2}
coded = {scenario = "leo_coded", preset = "tiny", steps = 20, settings.vary.zipf_exponent = "0.5:1"}
video = {scenario = "soc_video", preset = "tiny", steps = 10}
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:lru has no score")
def test_a_sweep_of_tasks_tests_what_it_trained_elsewhere_and_reports_across_them(tmp_path, write):
    out = tmp_path / "out"
    swept = sweep(write("tasks.toml", TASKS), out)
    results = read_results(out)
    assert not swept.failures and swept.results.aggregate("linucb") == results.aggregate("linucb")
    assert list(results.at(task="coded").policies) == ["most_popular", "tuned_rule", "linucb", "bound"]
    coded, unseen = (results.at(task=name).rows for name in ("coded", "unseen"))
    for source, row in zip(coded[3:-3], unseen[3:-3], strict=True):
        spec = out / source["cell"]
        if row["policy"] == "tuned_rule":
            spec = WithConstants("tuned_rule", json.loads((spec / "tuning.json").read_text())["arguments"])
        assert row["cost"] == run("leo_coded", spec, seed=row["seed"], zipf_exponent=2)["cost"]
    table = results.to_pandas()
    scores = []
    for task, objective, reference in (
        ("unseen", "cost", "most_popular"),
        ("coded", "cost", "most_popular"),
        ("video", "delay_ms", "lru"),
    ):
        own = table[table.task == task]
        means = own.groupby("policy")[objective].mean()
        runs = own[own.policy == "linucb"].groupby("training_seed")[objective].mean()
        scores += list((means[reference] - runs) / (means[reference] - means["bound"]))
    assert results.aggregate("linucb").mean == pytest.approx(np.mean(sorted(scores)[1:-1]))
    assert (
        "lru has no score on unseen; coded" in swept.text()
        and "most_popular" not in (out / "aggregate.csv").read_text()
    )
    assert all(
        (out / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in ("aggregate", "improvement", "profile")
    )
    assert {frozenset(task) for task in json.loads((out / "marl_eval.json").read_text())["satcache"].values()} == {
        frozenset({"tuned_rule", "linucb", "bound"})
    }
    plot(out, tmp_path / "profile.svg")
    assert "Runs above" in (tmp_path / "profile.svg").read_text(encoding="utf-8")
    plot(out, tmp_path / "curve.svg", kind="learning", at={"task": "coded"})
    with pytest.raises(SatCacheError, match="--at task=NAME"):
        plot(out, tmp_path / "bars.svg", kind="bars")
    check_the_curves_of_tasks(out, tmp_path)


def check_the_curves_of_tasks(out, tmp_path):
    curves = pandas.read_csv(out / "learning_curve.csv")
    assert set(curves.task) == {"coded", "video"}
    for task, objective in (("coded", "cost"), ("video", "delay_ms")):
        for row in read_results(out).at(task=task).rows:
            if row["policy"] == "linucb":
                log = json.loads((out / row["cell"] / "cell.json").read_text())["log"]
                own = curves[(curves.task == task) & (curves.training_seed == row["training_seed"])]
                assert list(own.step) == [one["step"] for one in log]
                assert list(own[objective]) == pytest.approx([one[objective] for one in log])
    assert "The learning plot" in (out / "report.html").read_text(encoding="utf-8")
    for folders, metric, shown, hidden in [
        (out, None, [">coded<", ">video<", "Mean delay (ms)", ">linucb<"], ">unseen<"),
        ([f"A={out}", f"B={out}"], "cost", [">coded<", "A: linucb", "B: linucb"], ">video<"),
    ]:
        (figure,) = plot(folders, tmp_path / "curves.svg", kind="learning", metric=metric, overwrite=True)
        text = figure.read_text(encoding="utf-8")
        assert all(words in text for words in shown) and hidden not in text
    with pytest.raises(SatCacheError, match="no learning curves of nonsense"):
        plot(out, tmp_path / "none.svg", kind="learning", metric="nonsense")


@pytest.mark.slow
def test_a_suite_goes_on_from_its_finished_cells_and_grows(tmp_path):
    first = suite("quick", tmp_path, seeds=2, tasks="leo_routing,leo_coded")
    again = suite("quick", tmp_path, policies="tuned_rule,random", seeds=2)
    assert (first.skipped, again.skipped, again.failures) == (0, 6, {})
    assert len(again.results.task_scores("tuned_rule")) == 7
    assert again.results.run["suite"]["version"] == 3 and "has 30 seeds, and this run has 2" in again.text()
    with pytest.raises(SatCacheError, match="another sweep's results"):
        suite("quick", tmp_path, seeds=3)
