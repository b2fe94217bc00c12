"""After any edit, work that is run again gives what a fresh folder gives."""

import json
import os
import random
import shutil
import sys
import threading

import numpy as np
import pytest
import torch
from helpers import ROOT, contents

from satcache_agents import Policy, register_policy
from satcache_env import SatCacheError, load_plugins, loading
from satcache_env.fingerprint import fingerprint
from satcache_env.sources import edited, hashes_of, read_code
from satcache_eval import benchmark
from satcache_eval.runner.processes import Workers
from satcache_train import train, tune
from satcache_train.sweep import sweep

pytestmark = [
    pytest.mark.usefixtures("registries", "own_cache"),
    pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning"),
]

POLICY = """
import numpy as np
from satcache_agents import Policy
{imports}

class P(Policy):
    knows = "local"
    grid = {{"power": (1, 2)}}

    def __init__(self, contract, power=1):
        super().__init__(contract)

    def act(self, view):
        {inner_imports}
        shape = len(self.contract.agents), self.contract.candidates
        return np.random.default_rng([1000, {value}]).random(shape, np.float32)
"""
LEARNER = """
import numpy as np
from satcache_agents import register_learner
from satcache_agents.learners.mappo import Mappo

class Mine(Mappo):
    @classmethod
    def policy_from(cls, contract, config, weights):
        rng = np.random.default_rng(1000)
        moved = {key: one + rng.normal(size=one.shape).astype(one.dtype) for key, one in weights.items()}
        return super().policy_from(contract, config, moved)

register_learner("mine", Mine)
"""
FILES = {
    "pol.py": POLICY.format(imports="import helper", inner_imports="import late", value="helper.X, late.X"),
    "helper.py": "X = 1000\n",
    "late.py": "X = 1000\n",
    "mypkg/__init__.py": "",
    "mypkg/pol.py": POLICY.format(imports="from . import inner", inner_imports="", value="inner.X"),
    "mypkg/inner.py": "from mypkg.deep import X\n",
    "mypkg/deep.py": "X = 1000\n",
    "mypkg/plug.py": POLICY.format(imports="import satcache_agents", inner_imports="", value="1")
    + "satcache_agents.register_policy('plugged', P)\n",
    "reward.py": "import numpy as np, satcache_env\nfrom scale import X\n"
    "def odd(world, usual): return np.random.default_rng([X, 1000, world.cycle]).random(len(usual))\n"
    "satcache_env.register_reward('odd', odd)\n",
    "scale.py": "X = 1000\n",
    "learner.py": LEARNER,
    "own.csv": "item\n" + "1000\n7\n8\n1000\n1001\n9\n" * 400,
}
START = 'scenario = "soc_video"\npreset = "tiny"\nseeds = 1\nsettings.max_cycles = 6\nbound = false\n'
RULES = START + 'plugins = ["mypkg.plug"]\npolicies = ["lru", "pol.py:P", "mypkg.pol:P", "plugged"]\n'
WHOLE = (
    RULES.replace('"mypkg.plug"', '"mypkg.plug", "reward.py", "learner.py"').replace('"lru"', '"run"')
    + """learners = ["rewarded", "traced"]
training_seeds = 1
settings.requests_per_slot = 100
settings.zipf_shift = 1000
agent = { steps = 8, eval_episodes = 1, rollout_steps = 4, learning_rate = 0.1 }
variants.rewarded = { learner = "mappo", reward = "odd" }
variants.traced = { learner = "mappo", trace = "own.csv" }
"""
)
SMALL = {"preset": "tiny", "max_cycles": 6, "jobs": 1}
BRIEF = SMALL | {"agent_settings": {"eval_every": 2, "eval_episodes": 1}}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder, in which every number 1000 decides some result."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "rules.toml").write_text(RULES)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for name in [name for name, module in sys.modules.items() if str(tmp_path) in str(vars(module).get("__file__"))]:
        del sys.modules[name]


@pytest.fixture
def here(monkeypatch, cells_run_here):
    """Cells run in this process, which has the old modules too, and no page is drawn."""
    monkeypatch.setattr("satcache_train.sweep.driver.page", lambda *_: "")
    monkeypatch.setattr("satcache_train.sweep.driver.learning_curves", lambda *_: {})


def edit(path, number=1001):
    """With the same size and time, which would fool Python's cache of compiled files."""
    about = path.stat()
    path.write_text(path.read_text().replace("1000", str(number)))
    os.utime(path, ns=(about.st_atime_ns, about.st_mtime_ns))


def delays(swept):
    assert not swept.failures
    return {row["policy"]: row["delay_ms"] for row in swept.rows}


@pytest.mark.parametrize(
    ("name", "row", "cause"),
    [
        ("pol.py", "pol.py:P", "its file has changed"),
        ("helper.py", "pol.py:P", "helper.py has changed"),
        ("late.py", "pol.py:P", "late.py has changed"),
        ("mypkg/pol.py", "mypkg.pol:P", "mypkg/pol.py has changed"),
        ("mypkg/deep.py", "mypkg.pol:P", "mypkg/deep.py has changed"),
        ("mypkg/plug.py", "plugged", "mypkg/plug.py has changed"),
    ],
)
def test_an_edit_is_named_and_an_update_runs_only_its_cell(project, here, name, row, cause):
    before = delays(sweep("rules.toml", "out"))
    stored = contents(project / "out")
    edit(project / name)
    with pytest.raises(SatCacheError, match=f"cell '{row}' differs.*{cause}.*--update"):
        sweep("rules.toml", "out")
    assert contents(project / "out") == stored
    updated = sweep("rules.toml", "out", update=True)
    assert updated.skipped == 3
    assert [name for name, delay in delays(updated).items() if delay != before[name]] == [row]


@pytest.mark.slow
def test_after_each_edit_of_one_input_a_second_run_equals_a_fresh_one(project, here):
    (project / "whole.toml").write_text(WHOLE)
    load_plugins("learner.py")
    train("soc_video", "mine", "run", steps=2, **BRIEF)
    inputs = [name for name, text in (FILES | {"whole.toml": WHOLE}).items() if "1000" in text]
    rng = random.Random(0)
    rng.shuffle(inputs)
    before = delays(sweep("whole.toml", "out"))
    for number, name in enumerate(inputs):
        edit(project / name, rng.randrange(1001, 9999) if name != "own.csv" else 1001)
        again = sweep("whole.toml", "out", update=True)
        assert delays(again) == delays(sweep("whole.toml", f"fresh{number}")) != before, name
        assert again.skipped or name == "whole.toml"
        before = delays(again)


def test_overwrite_computes_again_what_no_hash_shows_even_if_it_is_stopped(project, here, monkeypatch):
    (project / "late.py").write_text("X = int(open('number.txt').read())\n")
    (project / "number.txt").write_text("1000")
    before = delays(sweep("rules.toml", "out"))
    edit(project / "number.txt")
    del sys.modules["late"]
    with monkeypatch.context() as stopped, pytest.raises(KeyboardInterrupt):
        stopped.setattr(Workers, "run", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        sweep("rules.toml", "out", overwrite=True)
    again = sweep("rules.toml", "out")
    assert again.skipped == 0 and delays(again)["pol.py:P"] != before["pol.py:P"]
    assert [sweep("rules.toml", "out", overwrite=overwrite).skipped for overwrite in (True, False)] == [0, 4]


@pytest.mark.slow
def test_workers_run_the_code_that_was_hashed_whatever_happens_to_its_files(project, monkeypatch):
    before = delays(sweep("rules.toml", "before", jobs=1))
    run_locally = Workers.run

    def editing_first(*given):
        for name in ("pol.py", "late.py", "mypkg/deep.py", "mypkg/plug.py"):
            edit(project / name)
        (project / "helper.py").unlink()
        return run_locally(*given)

    monkeypatch.setattr(Workers, "run", editing_first)
    assert delays(sweep("rules.toml", "out", jobs=1)) == before


def test_an_input_file_that_changes_during_a_sweep_fails_its_cells(project, here, monkeypatch):
    (project / "traced.toml").write_text(START + 'policies = ["lru"]\nsettings.trace = "own.csv"')
    run_here = Workers.run
    monkeypatch.setattr(Workers, "run", lambda *given: edit(project / "own.csv") or run_here(*given))
    assert "own.csv has changed since the sweep started" in sweep("traced.toml", "out").failures["lru"]


def test_an_input_file_that_changes_during_a_benchmark_stores_nothing(project):
    class Editing(Policy):
        def act(self, view):
            edit(project / "own.csv")
            return np.zeros((len(self.contract.agents), self.contract.candidates))

    with pytest.raises(SatCacheError, match=r"own\.csv has changed while"):
        benchmark("soc_video", [Editing], seeds=1, bound=False, trace="own.csv", out="out", **SMALL)
    assert not contents(project / "out")


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("policy", "name"), [("pol.py:P", "helper.py"), ("mypkg.pol:P", "mypkg/deep.py")])
def test_a_tuning_never_uses_the_scores_of_other_code(project, policy, name, jobs):
    before = tune("soc_video", policy, "out", **SMALL | {"jobs": jobs})
    edit(project / name)
    with pytest.raises(SatCacheError, match=f"differs in its code.*{name} has changed"):
        tune("soc_video", policy, "out", **SMALL)
    assert benchmark("soc_video", ["out"], seeds=1, **SMALL).run["policies"]["out"]["edited_since_tuning"]
    again = tune("soc_video", policy, "out", overwrite=True, **SMALL | {"jobs": jobs})
    assert again.score == tune("soc_video", policy, **SMALL).score != before.score


def test_a_tuning_that_overwrites_trusts_no_stored_score(project):
    true = tune("soc_video", "pol.py:P", "out", **SMALL).score
    trials = json.loads((project / "out/trials.json").read_text())
    (project / "out/trials.json").write_text(json.dumps(trials | {"scores": dict.fromkeys(trials["scores"], 1.0)}))
    assert [tune("soc_video", "pol.py:P", "out", overwrite=one, **SMALL).score for one in (False, True)] == [1, true]


@pytest.mark.parametrize("released", [False, True])
def test_a_run_whose_learner_was_edited_does_not_resume_and_keeps_its_record(project, released):
    load_plugins("learner.py")
    train("soc_video", "mine", "run", steps=2, **BRIEF)
    if released:  # which recorded the plug-ins alone
        about = json.loads((project / "run/training.json").read_text())
        (project / "run/training.json").write_text(json.dumps({key: about[key] for key in about.keys() - {"code"}}))
    stored = contents(project / "run")
    edit(project / "learner.py")
    load_plugins("learner.py")
    with pytest.raises(SatCacheError, match=r"other code: learner\.py has changed"):
        train("soc_video", "mine", "run", steps=4, resume=True)
    assert contents(project / "run") == stored
    (project / "learner.py").write_text(LEARNER)
    load_plugins(["learner.py", "reward.py"])
    assert train("soc_video", "mine", "run", steps=4, resume=True).log[-1]["step"] == 4


def test_a_policy_that_a_script_registers_is_known_by_its_code(project, here):
    (project / "script.toml").write_text(START + 'policies = ["scripted"]')

    def run(value):
        names = {"__name__": "__main__", "VALUE": value}
        exec(POLICY.format(imports="", inner_imports="", value="VALUE"), names)
        register_policy("scripted", names["P"])
        return sweep("script.toml", "out", update=True)

    first, same, other = run(1), run(1), run(2)
    assert (same.skipped, other.skipped) == (1, 0) and delays(first) == delays(same) != delays(other)


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("+ 1", "+ 2", True),
        ("ones(3)", "ones(4)", True),
        ("'a', 'b'", "'a', 'c'", True),
        ("factor=5", "factor=6", True),
        ("return 7", "return 8", True),
        ("steps = 100", "steps = 200", False),
        ("class Mine", "# a remark\n\nclass Mine", False),
    ],
)
def test_a_scripts_class_is_known_by_what_it_uses_and_not_by_the_rest_of_the_script(old, new, counts):
    script = """
import functools, numpy as np
TABLE = {"weights": np.ones(3), "names": {'a', 'b'}}
@functools.cache
def helper(x, factor=5): return x * factor + 1
class Mine:
    lock = LOCK
    @property
    def size(self): return 7
    @classmethod
    def act(cls, x): return [helper(one) for one in TABLE], Mine
steps = 100
"""

    def hashed(text):
        names = {"__name__": "__main__", "LOCK": threading.Lock()}
        exec(text, names)
        return fingerprint("it", names["Mine"])

    assert (hashed(script) != hashed(script.replace(old, new))) == counts


@pytest.mark.parametrize(
    "kind", [torch.clone, torch.Tensor.bfloat16, torch.Tensor.to_sparse, torch.Tensor.long, torch.nn.Parameter]
)
def test_a_policys_weights_are_known_by_their_values_in_any_kind_of_tensor(kind):
    one, same, other = (fingerprint("it", kind(torch.tensor([1.0, value]))) for value in (2.0, 2.0, 3.0))
    assert one == same != other


def test_a_policy_that_holds_what_cannot_be_read_is_known_by_the_rest():
    class Closed(dict):
        def items(self):
            raise OSError

    one, same, other = (fingerprint("it", [torch.empty(2, device="meta"), Closed(), value]) for value in (2, 2, 3))
    assert one == same != other


def test_the_code_of_a_file_is_what_it_imports_from_outside_the_libraries(project):
    (project / "pol.py").write_text("import json, numpy, satcache_env, nowhere\ndef f():\n from mypkg import inner")
    found = hashes_of(read_code(str(project / "pol.py")))
    assert found.keys() == {"pol.py", "mypkg/__init__.py", "mypkg/inner.py", "mypkg/deep.py"}
    (project / "pol.py").write_text("import importlib\nimportlib.import_module(input())")
    assert {"helper.py", "late.py"} < hashes_of(read_code(str(project / "pol.py"))).keys()


def test_files_in_two_folders_each_get_their_own_helper(project):
    for name, value in (("a", 1), ("b", 2)):
        (project / name / "lib").mkdir(parents=True)
        (project / name / "helper.py").write_text(f"X = {value}")
        (project / name / "lib/far.py").write_text(f"X = {value}")
        path = f"import sys\nsys.path.insert(0, {str(project / name / 'lib')!r})\n"
        (project / name / "pol.py").write_text(path + "import far, helper")
    for name, value in (("a", 1), ("b", 2), ("a", 1)):
        module, code = loading.load(f"{name}/pol.py")
        assert (module.helper.X, module.far.X, code["far"].content) == (value, value, b"X = %d" % value)


def test_only_code_that_took_the_place_of_other_code_counts_as_edited():
    then = {"a.py": "1", "b.py": "2", "module": ""}
    assert edited(then, {"a.py": "1", "b.py": "3"}) == edited(then, {"b.py": "3"}) == ["b.py"]
    assert edited(then, {"a.py": "2", "b.py": "1"}) == ["a.py", "b.py"] and edited(then, {"c.py": "3"}) == ["c.py"]
    assert edited(then, {"a.py": "1"}) == edited(then, {"x.py": "1", "b.py": "2", "c.py": "4"}) == []


def test_a_released_sweep_keeps_the_cells_that_are_still_right_and_no_others(tmp_path, here):
    stored = shutil.copytree(ROOT / "tests/stored/5/users_sweep", tmp_path / "stored")
    kept = {f"cells/{key}" for key in json.loads((stored / "out/sweep.json").read_text())["cells"]}
    with pytest.raises(SatCacheError, match="may be from other code"):
        sweep(stored / "sweep.toml", stored / "out")
    rows = sweep(stored / "sweep.toml", stored / "out", update=True).rows
    assert [row["policy"] for row in rows if row["cell"] not in kept] == ["with_helper.py:make", "rewarded"]
    assert len(rows) == 7


def test_another_sweep_is_refused_before_any_world_is_built(project, here, monkeypatch):
    sweep("rules.toml", "out")
    (project / "other.toml").write_text(RULES.replace("seeds = 1", "seeds = 2"))
    (project / "longer.toml").write_text(RULES.replace("max_cycles = 6", "max_cycles = 7"))
    with pytest.raises(SatCacheError, match=r"settings \(max_cycles was 6, and is now 7\)"):
        sweep("longer.toml", "out")
    monkeypatch.delattr("satcache_train.sweep.driver.cells_of")
    with pytest.raises(SatCacheError, match=r"seeds \(it was 1, and is now 2\)"):
        sweep("other.toml", "out")
