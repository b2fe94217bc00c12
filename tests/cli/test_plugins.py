"""Users' own code, the examples of it, and what Python calls accept."""

import json
import shutil
import sys

import numpy as np
import pyarrow as pa
import pytest
from helpers import ROOT, run, world_of
from pettingzoo.test import parallel_api_test

import satcache_env
from satcache_agents import LEARNERS, load_policy, register_learner, register_policy
from satcache_agents.checkpoint import read_arrays
from satcache_env import SatCacheError, SatCacheWarning, load_plugins
from satcache_env.plugins import load_installed
from satcache_eval import benchmark, read_results
from satcache_train import train

pytestmark = pytest.mark.usefixtures("registries")
EXAMPLES = ROOT / "examples"


def test_the_example_learner_trains_resumes_exports_and_beats_lru(cli, tmp_path):
    assert len((EXAMPLES / "my_learner.py").read_text().splitlines()) <= 80
    common = "soc_video", "--preset", "tiny", "--plugin", EXAMPLES / "my_learner.py"
    assert cli("train", *common, "--agent", "foresee", "--steps", 100, "--out", "broken")[0] == 0
    assert cli("train", *common, "--agent", "foresee", "--steps", 300, "--out", "broken", "--resume")[0] == 0
    whole = train("soc_video", LEARNERS["foresee"].load(), tmp_path / "whole", preset="tiny", steps=np.int64(300))
    folders = whole.folder, tmp_path / "broken"
    last = [read_arrays(folder / "resume.safetensors")[0] for folder in folders]
    np.testing.assert_equal(*({k: v for k, v in arrays.items() if k.startswith("learner")} for arrays in last))
    assert cli("benchmark", *common, "--policies", "lru,whole", "--jobs", 1, "--out", "table")[0] == 0
    results = read_results(tmp_path / "table")
    assert results.difference("whole", "lru").high < 0 and len(results.run["plugins"]["my_learner.py"]) == 64
    assert cli("export", *common, "--policy", "whole", "--out", "actor.pt2")[0] == 0


def test_a_stored_name_is_never_imported(tmp_path, write):
    folder, trap = shutil.copytree(ROOT / "tests/stored/1/maddpg/best", tmp_path / "run"), tmp_path / "ran"
    code = write("trap.py", f"open({str(trap)!r}, 'w')")
    for name in (str(code), f"{code}:Learner", "foresee"):
        about = json.loads((folder / "checkpoint.json").read_text()) | {"agent": name}
        (folder / "checkpoint.json").write_text(json.dumps(about))
        with pytest.raises(SatCacheError, match="pass --plugin"):
            run("soc_video", folder)
    assert not trap.exists()


def test_a_name_near_a_built_in_one_still_points_to_plugins():
    with pytest.raises(SatCacheError, match=r"did you mean 'mappo'.*--plugin"):
        load_policy("mappo2", world_of("soc_video").contract)


def test_the_example_reward_is_trained_on_and_recorded(cli, tmp_path):
    assert len((EXAMPLES / "my_reward.py").read_text().splitlines()) <= 15
    line = "train soc_video --preset tiny --agent mappo --steps 70 --set reward=fair --out run --plugin"
    assert cli(*line.split(), EXAMPLES / "my_reward.py")[0] == 0
    assert json.loads((tmp_path / "run/training.json").read_text())["settings"]["reward"] == "fair"
    usual, fair = world_of("soc_video"), world_of("soc_video", reward="fair")
    gaps = [usual.step(np.ones((4, 16)))[0] - fair.step(np.ones((4, 16)))[0] for _ in range(3)]
    assert gaps[-1] == pytest.approx(usual.infos["reward_shares"].sum(axis=1).std()) and gaps[-1] > 0


def test_the_example_scenario_conforms_and_works_in_every_command(cli, tmp_path):
    plugin = "--plugin", EXAMPLES / "my_scenario.py"
    assert "most_asked" in cli("list", *plugin)[1]
    parallel_api_test(satcache_env.make("line"), num_cycles=120)
    assert cli("train", "line", "--agent", "mappo", "--steps", 100, "--out", "run", *plugin)[0] == 0
    assert cli("benchmark", "line", "--policies", "random,most_asked,run", "--jobs", 1, "--out", "b", *plugin)[0] == 0
    assert 0.3 < read_results(tmp_path / "b").gap_closed("most_asked").mean < 1
    assert cli("render", "line", "--frames", 2, "--out", "line.gif", *plugin)[0] == 0


def test_the_example_that_passes_messages_gains_by_them():
    class Silent(type(load_policy(f"{EXAMPLES}/message_passing.py:Gossip", world_of("soc_video").contract))):
        def act(self, view):
            return view.feature("zone_here")

    results = benchmark("soc_video", {"gossip": Silent.__base__, "silent": Silent}, preset="tiny", jobs=1)
    assert results.difference("gossip", "silent").high < 0 and results.policies["gossip"] == "neighbours"


def test_python_calls_take_what_people_pass():
    policy = load_policy("lru", world_of("soc_video", capacity_mb=6).contract)
    results = benchmark("soc_video", [policy], preset="tiny", seeds=np.array([7, 3]), jobs=np.int64(1), capacity_mb=6)
    assert results.values("Lru").tolist() == [
        run("soc_video", "lru", seed=s, capacity_mb=6)["delay_ms"] for s in (7, 3)
    ]


def test_a_table_in_memory_is_a_trace_like_its_file(write):
    import pandas as pd

    items = np.random.default_rng(0).zipf(1.3, 2400) % 50
    file = write("t.csv", "item\n" + "\n".join(map(str, items)))
    tables = file, pa.table({"item": items}), pd.DataFrame({"item": items}, index=np.arange(2400)[::-1])
    assert len({str(run("soc_video", "lru", trace=table)) for table in tables}) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: benchmark("soc_video", [3]), "must be a name"),
        (lambda: benchmark("soc_video", ["lru"], seeds=2.5), "whole number"),
        (lambda: benchmark("soc_video", ["lru"], seeds=4_000_000_000), "at most 100,000"),
        (lambda: benchmark("soc_video", ["lru"], seeds=[1, 1]), "each once"),
        (lambda: benchmark("soc_video", ["lru"], settings=[1]), "must be a dict"),
        (lambda: benchmark("soc_video", ["lru"], capacity_mbb=1), "did you mean 'capacity_mb'"),
        (lambda: train("soc_video", dict, "unused"), "subclass of"),
        (lambda: train("soc_video", "maddpg", "unused", interface="compact"), "use mappo"),
        (lambda: register_policy("lru", print), "built-in name"),
        (lambda: register_learner("a b", LEARNERS["dqn"].load()), "letters, digits"),
        (lambda: load_plugins("no_such_module"), "cannot import"),
        (lambda: satcache_env.make("leo_routing", interface="compact"), "picks one"),
    ],
)
def test_anything_else_gets_one_line(call, message):
    with pytest.raises(SatCacheError, match=message):
        call()


def test_an_installed_package_registers_through_its_entry_point(write, tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    write("mine-1.dist-info/METADATA", "Name: mine\nVersion: 1\n")
    write("mine-1.dist-info/entry_points.txt", "[satcache.plugins]\nmine = installed_reward\n")
    write("installed_reward.py", (EXAMPLES / "my_reward.py").read_text())
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("satcache_env.plugins._installed_are_loaded", False)
    assert satcache_env.task("soc_video", "tiny", reward="fair").settings.reward == "fair"


REGISTERS = """
import satcache_env

calls = []


def register():
    calls.append(1)
    satcache_env.register_metric("clock", lambda world: world.cycle)


def fails():
    raise KeyError("no key")


def needs(argument):
    calls.append(argument)
"""


@pytest.fixture
def install(write, tmp_path, monkeypatch):
    """Installs a package whose entry point is this value."""

    def install(value):
        (tmp_path / "mine-1.dist-info").mkdir()
        write("mine-1.dist-info/METADATA", "Name: mine\nVersion: 1\n")
        write("mine-1.dist-info/entry_points.txt", f"[satcache.plugins]\nmine = {value}\n")
        write("registers.py", REGISTERS)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr("satcache_env.plugins._installed_are_loaded", False)

    yield install
    sys.modules.pop("registers", None)


def test_the_function_that_an_entry_point_names_is_called_once(install):
    install("registers:register")
    for _ in range(2):
        assert "clock" in world_of("soc_video", metrics="clock").metrics()
    load_plugins("registers:register")
    assert sys.modules["registers"].calls == [1]


@pytest.mark.parametrize(
    ("value", "message"),
    [("registers:absent", "registers has no absent"), ("registers:fails", "failed with KeyError: 'no key'")],
)
def test_an_entry_point_that_cannot_be_called_is_named(install, value, message):
    install(value)
    with pytest.raises(SatCacheError, match=f"plug-in mine is broken .*{message}"):
        load_installed()


def test_an_entry_point_that_takes_arguments_is_only_imported(install):
    install("registers:needs")
    with pytest.warns(SatCacheWarning, match="imported and not called"):
        load_installed()
    assert sys.modules["registers"].calls == []
