"""Tables show what a policy's delay costs, keep transferred learners apart, and give choosers their control."""

import pytest
from helpers import read_sweep, run, world_of

from satcache_agents.resolve import default_policies
from satcache_eval import benchmark
from satcache_eval.reports import leaderboard
from satcache_eval.tables.summary import TRANSFER, print_results, summarise

BRIEF = {"preset": "tiny", "seeds": 1, "jobs": 1, "max_cycles": 6, "capacity_items": 1}


def test_drops_and_signalling_stand_beside_the_delay():
    results = benchmark("leo_cdn", ["lru"], gateway_gbps=2, **BRIEF)
    header, (row, _), *_ = summarise(results)
    shown = dict(zip(header, row, strict=True))
    assert shown["dropped_share"] == f"{results.rows[0]['dropped_share']:.2%}" != "0.00%"
    assert "signalling_gb" in shown and "Signalling (GB)" in results.to_latex()


def test_a_learner_from_another_preset_stands_under_a_heading(tmp_path, capsys):
    results = benchmark("leo_cdn", ["fitted_value", "no_cache", "planner"], out=tmp_path, **BRIEF)
    print_results(results)
    page = (tmp_path / "report.html").read_text()
    for text in (capsys.readouterr().out, page, results._repr_html_(), leaderboard.page([results])):
        own, transferred = text.split(TRANSFER)
        assert (
            "planner" in own and "fitted_value" not in own.rpartition("hit_ratio")[2] and "fitted_value" in transferred
        )


def test_learners_of_an_earlier_model_run_by_name_but_not_by_default():
    names = default_policies(world_of("leo_cdn").contract)
    assert {"graph", "fitted_value", "second_hit", "random_choice", "mappo", "vdn"} <= set(names)
    assert "linucb" not in names and run("leo_cdn", "linucb", max_cycles=6, capacity_items=1)["hit_ratio"] > 0


@pytest.mark.parametrize(
    ("policies", "settings", "added"),
    [
        (["dqn", "lru"], {}, True),
        (["dqn", "random"], {}, True),  # which scores every candidate
        (["dqn", "random"], {"interface": "discrete"}, False),
        (["mappo"], {}, False),
    ],
)
def test_a_learner_that_chooses_gets_a_random_choice_beside_it(policies, settings, added):
    results = benchmark("leo_cdn", policies, bound=False, **BRIEF, **settings)
    assert list(results.policies) == policies + ["random_choice"] * added


def test_so_it_does_in_a_sweep(write):
    _, cells = read_sweep(write("a.yaml", "scenario: leo_cdn\npreset: tiny\nlearners: [vdn]\ntraining_seeds: 1"))
    assert [cell.name for cell in cells] == ["vdn", "random_choice", "bound"]


def test_random_choice_is_random_under_the_discrete_interface():
    assert run("leo_cdn", "random_choice") == run("leo_cdn", "random", interface="discrete") != run("leo_cdn", "random")
