"""`satcache tune --objective`."""

import json

import numpy as np
import pytest

import satcache_env
from satcache_agents import Rule
from satcache_env import SatCacheError
from satcache_train import tune

pytestmark = pytest.mark.usefixtures("registries", "own_cache")
SMALL = {"preset": "tiny", "max_cycles": 20, "jobs": 1}


class Fixed(Rule):
    """Every UAV makes for one row. The last, 5, is the pad."""

    grid = {"row": (0, 5)}  # noqa: RUF012

    def act(self, view):
        return np.full(3, int(self.k["row"]))


@pytest.mark.parametrize(
    ("objective", "row"),
    [
        (None, 0),
        ("energy_wh", 5),
        ("max:energy_wh", 0),
        ("hit_ratio", 0),
        ("min:hit_ratio", 5),
        ("goal", 0),
        ("max:goal", 5),
    ],
)
def test_the_objective_decides_which_constants_win(objective, row):
    satcache_env.register_metric("goal", lambda world: world.last_actions[0] if world.cycle > 3 else np.nan)
    tuned = tune("uav_relief", Fixed, objective=objective, metrics="goal", **SMALL)
    assert tuned.arguments == {"row": row}
    if "goal" in (objective or ""):
        assert (tuned.score, tuned.start_score) == (row, 5)


def test_a_folder_keeps_its_objective_and_its_scores_are_never_used_for_another(cli, tmp_path):
    line = "tune leo_cdn --preset tiny --policy second_hit --only admit_misses --generations 1 --jobs 1 --out tail"
    status, _, reported = cli(*line.split(), "--objective", "delay_p99_ms")
    assert status == 0 and "the best has delay_p99_ms" in reported
    assert json.loads((tmp_path / "tail/tuning.json").read_text())["objective"] == "delay_p99_ms"
    for other in ((), ("--objective", "max:delay_p99_ms")):
        status, _, error = cli(*line.split(), *other)
        assert status == 2 and "differs in its objective" in error


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("delay_p98_ms", "unknown metric 'delay_p98_ms'"),
        ("most:swaps", "min:NAME or max:NAME"),
        ("goal", "metrics=goal"),
    ],
)
def test_a_wrong_objective_fails_before_the_search(objective, message):
    satcache_env.register_metric("goal", lambda world: 0)
    with pytest.raises(SatCacheError, match=message):
        tune("uav_relief", Fixed, objective=objective, **SMALL)
