"""`satcache tune`, and tuning in sweeps."""

import json
import shutil
import signal
import subprocess
import sys
import time

import pytest
from helpers import ROOT, contents, run

from satcache_agents.registry import TUNED_FILE
from satcache_env import SatCacheError, SatCacheWarning, load_plugins
from satcache_env.core.seeds import FIRST_TRAINING_SEED
from satcache_eval import benchmark, read_results
from satcache_eval.tables.summary import summarise
from satcache_train import tune
from satcache_train.sweep import sweep
from satcache_train.tuning import trials

pytestmark = pytest.mark.usefixtures("registries", "own_cache")
BOWL = """
import numpy as np
from satcache_agents import Policy, Rule
from satcache_env import *

SEEDS = []

class Config(ScenarioSettings):
    lowest: float = 3

class Bowl(World):
    "Its delay is least at the action (lowest, -1)."
    def __init__(self, config, preset):
        self.contract = Contract("bowl", preset, config, ("a",), 2, ("valid",), "scores", 1, 2, 1)
    def _start(self, seed):
        SEEDS.append(seed)
        self.observations, self.infos = np.ones((1, 2, 1), np.float32), {}
    def _advance(self, actions):
        self.delay = float(((actions[0] - [self.contract.settings.lowest, -1]) ** 2).sum())
        return np.zeros(1)
    def state(self):
        return np.zeros(1, np.float32)
    def metrics(self):
        return {"requests": 1, "hit_ratio": 0.0, "delay_ms": self.delay}

nothing = {"requests": 1, "delay_ms": 0.0}
register_scenario("bowl", Scenario("bowl", "", Config, {"default": {}}, Bowl, lambda *_: nothing, str, "random"))
"""
MINE = """
import math
import numpy as np
from satcache_agents import Policy, Rule

class Two(Rule):
    constants = {"x": (0, 1), "y": (0, 1)}
    def act(self, view):
        np.random.seed(0)  # which must not steer the search
        return [[self.k["x"], self.k["y"]]]

class One(Policy):
    constants = {"x": (1, 2)}
    def __init__(self, contract, x):
        super().__init__(contract)
        self.x = math.sqrt(x)
    def act(self, view):
        return [[self.x, -1]]

class Listed(Two):
    constants, grid = {}, {"x": range(-5, 6), "y": np.array([-2.0, -1, 0, 1, 2])}

class Coarse(One):
    constants, grid = {}, {"x": (0, 4, 25)}
    def __init__(self, contract, x=8.5):
        super().__init__(contract, x)

class Deaf(Policy):
    constants = {"x": (0, 1)}
    act = Two.act

class Flat(Two):
    constants = {"x": 0.5}

class Broken(Two):
    def act(self, view):
        return [[math.nan, 0]]
"""


@pytest.fixture
def mine(write):
    load_plugins(write("bowl.py", BOWL))
    return write("mine.py", MINE)


def test_cma_finds_the_least_of_a_bowl_on_seeds_that_no_benchmark_uses(mine):
    tuned = tune("bowl", f"{mine}:Two", generations=40, lowest=5, jobs=1)
    assert tuned.arguments == pytest.approx({"x": 5, "y": -1}, abs=0.02) and tuned.start_score == 26
    assert min(sys.modules["satcache_user_bowl"].SEEDS) >= FIRST_TRAINING_SEED
    assert benchmark("bowl", [tuned.policy], lowest=5, seeds=1, jobs=1).rows[0]["delay_ms"] == tuned.score


def test_a_grid_is_searched_and_only_some_constants_may_be(mine):
    assert tune("bowl", f"{mine}:Listed", jobs=1).arguments == {"x": 3, "y": -1}
    assert tune("bowl", f"{mine}:Two", only="y", jobs=1).arguments == pytest.approx({"x": 0, "y": -1}, abs=0.05)


def test_a_default_that_beats_every_value_of_the_grid_is_kept(mine):
    assert tune("bowl", f"{mine}:Coarse", jobs=1).arguments == {"x": 8.5}


def test_a_candidate_that_cannot_run_is_ranked_last(mine):
    with pytest.warns(SatCacheWarning, match="could not run.*math domain error"):
        assert tune("bowl", f"{mine}:One", generations=30, jobs=1).arguments["x"] == pytest.approx(9, abs=0.2)


def test_the_folder_names_the_tuned_policy_and_every_setting_counts(cli, tmp_path):
    shipped = TUNED_FILE.read_bytes()
    world = "leo_cdn --preset tiny --set max_cycles=15 --set capacity_items=4 --jobs 1"
    world += " --set writes_per_day=500"  # far from where the shipped constants were tuned
    status, _, progress = cli(*f"tune {world} --policy tuned_rule --generations 1 --episodes 1 --out t".split())
    about = json.loads((tmp_path / "t/tuning.json").read_text())
    assert status == 0 and "Generation 1 of 1" in progress and TUNED_FILE.read_bytes() == shipped
    assert (about["settings"]["max_cycles"], about["settings"]["capacity_items"]) == (15, 4)
    assert about["score"] < about["start_score"]
    assert cli(*f"benchmark {world} --policies t,tuned_rule --seeds 1 --set origin_ms=99 --out b".split())[0] == 0
    results = read_results(tmp_path / "b")
    assert results.run["policies"]["t"]["arguments"] == about["arguments"] and results.learns_from["t"] == "tuning"
    assert results.values("t") != results.values("tuned_rule")
    assert "t was tuned with other settings: origin_ms=200.0." in summarise(results).notes


def test_an_eviction_algorithm_is_tuned_like_any_policy(tmp_path):
    load_plugins(ROOT / "examples/my_eviction.py")
    window = tune("leo_cdn", "reluctant_lru", tmp_path, preset="tiny", max_cycles=20, jobs=1).arguments["window_steps"]
    assert run("leo_cdn", tmp_path) == run("leo_cdn", "random", caching=f"reluctant_lru:window_steps={window}")


def test_a_longer_tuning_goes_on_from_a_shorter_one_and_another_is_refused(mine, tmp_path, monkeypatch):
    whole, out = tune("bowl", f"{mine}:Two", generations=6, jobs=1), tmp_path / "t"
    tune("bowl", f"{mine}:Two", out, generations=4, jobs=1)
    labels, play = [], trials.play
    monkeypatch.setattr(trials, "play", lambda *given, **named: labels.append(named["label"]) or play(*given, **named))
    assert tune("bowl", f"{mine}:Two", out, generations=6, jobs=1) == whole
    assert labels == ["Generation 5 of 6", "Generation 6 of 6", "Finalists"]
    before = contents(out)
    for other, message in (({"lowest": 1}, "differs in its settings"), ({"generations": 2}, "of 6 generations")):
        with pytest.raises(SatCacheError, match=message):
            tune("bowl", f"{mine}:Two", out, jobs=1, **other)
    with pytest.raises(SatCacheError, match=r"no candidate could run.*NaN"):
        tune("bowl", f"{mine}:Broken", out, overwrite=True, jobs=1)
    assert contents(out) == before
    assert tune("bowl", out, tmp_path / "again", generations=1, jobs=1).start_score == whole.score


def test_a_folder_runs_only_code_that_this_user_has_named(mine, tmp_path, write):
    tuned, out = tune("bowl", f"{mine}:Two", tmp_path / "t", generations=1, jobs=1), tmp_path / "t"
    assert run("bowl", out, "default")["delay_ms"] == tuned.score
    trap, about = tmp_path / "ran", json.loads((out / "tuning.json").read_text())
    code = write("t/theirs.py", f"open({str(trap)!r}, 'w')\n{MINE}")
    for policy in (
        {"name": f"{code}:Two"},
        {"source": "theirs", "factory": "Two"},
        about["policy"] | {"source": str(code)},
    ):
        (out / "tuning.json").write_text(json.dumps(about | {"policy": policy}))
        with pytest.raises(SatCacheError, match="pass --plugin"):
            run("bowl", out, "default")
    assert not trap.exists()
    load_plugins(code)
    results = benchmark("bowl", {"t": out}, seeds=1, jobs=1)
    assert results.values("t")[0] == tuned.score
    assert "The file of t has changed since it was tuned." in summarise(results).notes


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("random", "nothing to tune"),
        ("{mine}:Deaf", r"must take the arguments \(contract, x\)"),
        ("{mine}:Flat", r"must be \(start, step\)"),
    ],
)
def test_what_cannot_be_tuned_gets_one_line(mine, tmp_path, policy, message):
    with pytest.raises(SatCacheError, match=message):
        tune("bowl", policy.format(mine=mine), tmp_path / "t")
    assert not (tmp_path / "t").exists()


def test_a_stored_tuning_still_names_its_policy(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/4/tuning", tmp_path / "t")
    stored = read_results(ROOT / "tests/stored/4/benchmark")
    assert list(stored.policies) == ["lru", "tuning"]
    assert run("soc_video", folder)["delay_ms"] == pytest.approx(stored.values("tuning")[0], rel=1e-5)
    with pytest.raises(SatCacheError, match="tuned on soc_video, not leo_cdn"):
        run("leo_cdn", folder)
    about = json.loads((folder / "tuning.json").read_text())
    for arguments, message in (({"half_life_slots": "3"}, "must be a number"), ({"life": 3}, "no longer has")):
        (folder / "tuning.json").write_text(json.dumps(about | {"arguments": arguments}))
        with pytest.raises(SatCacheError, match=message):
            run("soc_video", folder)


@pytest.mark.slow
def test_a_sweep_tunes_at_every_point(mine, write, tmp_path):
    tune("bowl", f"{mine}:Two", tmp_path / "once", generations=25, jobs=1)
    text = 'scenario = "bowl"\nplugins = ["bowl.py"]\nseeds = 1\ngenerations = 25\ngrid.lowest = [3, -4]\n'
    text += 'policies = ["start=mine.py:Two", "each=mine.py:Two", "once"]\ntune = ["each", "mine.py:Listed"]\n'
    assert sweep(write("s.toml", text), tmp_path / "s").failures == {}
    results = read_results(tmp_path / "s")
    for lowest in (3, -4):
        delays = {row["policy"]: row["delay_ms"] for row in results.at(lowest=lowest).rows}
        expected = {"start": lowest**2 + 1, "each": 0, "once": (3 - lowest) ** 2, "mine.py:Listed": 0, "bound": 0}
        assert delays == pytest.approx(expected, abs=0.02, rel=0.03)
    row = next(row for row in results.at(lowest=-4).rows if row["policy"] == "each")
    assert row["learns_from"] == "tuning" and results.learns_from["start"] == ""
    assert run("bowl", tmp_path / "s" / row["cell"], "default", lowest=-4)["delay_ms"] == row["delay_ms"]
    assert sweep(tmp_path / "s.toml", tmp_path / "s").skipped == 10


@pytest.mark.slow
def test_a_tuning_that_is_killed_ends_with_the_same_constants(tmp_path):
    line = "tune leo_cdn --preset tiny --set max_cycles=20 --policy tuned_rule --generations 6 --episodes 2 --out"
    command = [sys.executable, "-m", "satcache_cli", *line.split()]
    with subprocess.Popen([*command, tmp_path / "killed"]) as process:
        while not (tmp_path / "killed/trials.json").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "killed/tuning.json").exists()
    resumed = subprocess.run([*command, tmp_path / "killed"], check=True, capture_output=True, text=True)
    subprocess.run([*command, tmp_path / "whole", "--jobs", "1"], check=True)
    assert "Generation 1 " not in resumed.stderr and "Generation 6 " in resumed.stderr
    assert (tmp_path / "killed/tuning.json").read_text() == (tmp_path / "whole/tuning.json").read_text()
