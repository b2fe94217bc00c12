"""The benchmarks in results/, from which the leaderboard and the README are written, are those of today's code."""

import pytest
from helpers import ROOT, run

import satcache_env
from satcache_agents.registry import LEARNERS, names_for
from satcache_agents.resolve import resolve
from satcache_env.scenarios.leo_cdn.presets import TEST_WORLDS
from satcache_env.stored import outdated_notes
from satcache_eval import Results, benchmark, read_results
from satcache_eval.reports import leaderboard
from satcache_train.suites.driver import definition

AGAIN = "see CONTRIBUTING.md for how to run it again"


@pytest.mark.parametrize(("scenario", "preset"), leaderboard.tasks())
def test_they_have_todays_settings_policies_and_checkpoints_and_no_warning(scenario, preset):
    results = leaderboard.finished(ROOT / "results" / f"{scenario}-{preset}", scenario, preset, seeds=10)
    assert results, AGAIN
    assert results.run["warnings"] == []


@pytest.mark.parametrize("preset", ["varied", *TEST_WORLDS])
def test_those_of_the_unseen_worlds_have_todays_settings_constants_and_checkpoint(preset):
    stored = read_results(ROOT / "results/unseen" / preset).run
    task = satcache_env.task("leo_cdn", preset)
    contract = task.world().contract
    assert stored["settings"].items() <= task.settings.model_dump(mode="json").items(), AGAIN
    for name, about in stored["policies"].items():
        assert resolve(name, contract).origin().items() <= about.items(), AGAIN


def test_the_suites_tasks_are_as_in_todays_version_and_its_rules_score_as_on_the_leaderboard():
    stored = leaderboard.stored_suite(ROOT / "results")
    today = definition("core")
    assert stored.run["suite"] == {"name": "core", "version": today["version"], "departures": []}, AGAIN
    assert not stored.run["failures"] and not outdated_notes(stored.rows, stored.run), AGAIN
    for name, task in stored.run["file"]["tasks"].items():
        assert today["tasks"][name].items() <= task.items() and today["agent"] == stored.run["file"]["agent"], AGAIN
        fitting = set(names_for(LEARNERS, name)) & set(stored.run["file"]["learners"])
        assert stored.at(task=name).training_runs == dict.fromkeys(fitting, today["training_seeds"]), AGAIN
    for scenario in stored.task_scores("tuned_rule"):
        alone = read_results(ROOT / "results" / f"{scenario}-default")
        assert stored.at(task=scenario).values("tuned_rule") == pytest.approx(alone.values("tuned_rule"), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        *(("leo_cdn", policy) for policy in ("second_hit", "starcdn", "tuned_rule", "graph")),
        *((scenario, "tuned_rule") for scenario in ("soc_video", "uav_d2d", "d2d_social", "leo_coded")),
        ("leo_routing", "ocr"),
        *(("uav_relief", policy) for policy in ("busiest", "tuned_rule")),
    ],
)
def test_an_episode_still_gives_its_stored_figure(scenario, policy):
    """Rounding differs between processors, and one turned tie changes the rest of an episode a little."""
    stored = read_results(ROOT / "results" / f"{scenario}-default")
    measured = run(scenario, policy, "default", seed=0)[stored.run["objective"]]
    assert measured == pytest.approx(stored.values(policy)[0], rel=0.01), AGAIN


def test_the_leaderboard_keeps_the_rows_and_warnings_of_unchanged_policies_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(leaderboard, "tasks", lambda: [("leo_routing", "tiny")])
    monkeypatch.setattr(leaderboard, "default_policies", lambda contract: ["spfr", "ocr"])
    place = tmp_path / "leo_routing-tiny"
    true = benchmark("leo_routing", ["spfr", "ocr"], preset="tiny", seeds=2, jobs=1, out=place)
    earlier = true.run | {"policies": {"spfr": true.run["policies"]["spfr"]}, "warnings": ["spfr: kept", "ocr: stale"]}
    rows = [row | {"delay_ms": 1.0} for row in true.rows if row["policy"] != "ocr"]
    for name, text in Results(rows, earlier, place).files().items():
        (place / name).write_text(text)
    leaderboard.leaderboard(tmp_path, seeds=2, jobs=1, overwrite=True)
    after = read_results(place)
    assert after.run["warnings"] == ["spfr: kept"]
    assert after.mean("spfr").mean == 1
    assert after.mean("ocr").mean == pytest.approx(true.mean("ocr").mean)
