"""The machines that users have: read-only installs, devices without float64, other runtimes, and no GPU."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import ROOT, world_of
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import satcache_env
from satcache_agents import LEARNERS, View
from satcache_agents.export import export
from satcache_agents.learners.linucb import Regression
from satcache_eval import prepare
from satcache_train.plan import TrainingRequest

pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_read_only_install_with_no_home_keeps_compiled_code_in_a_temporary_folder(tmp_path):
    package = shutil.copytree(
        ROOT / "satcache_env", tmp_path / "satcache_env", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()  # a file in its place stops even root, as permissions would not
    (tmp_path / "scratch").mkdir()
    changes = {
        "HOME": os.devnull,
        "XDG_CACHE_HOME": os.devnull,
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path / "scratch"),
    }
    code = (
        "import numpy, satcache_env.core.percentiles as p; print(p.DelayHistogram().add(numpy.ones(3)).percentile(50))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | changes) == b"1.0\n"
    assert list((tmp_path / "scratch").rglob("percentiles*.nbi"))


@pytest.mark.parametrize(
    ("scenario", "learner"),
    [
        ("leo_cdn", "fitted_value"),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [
                *((scenario, "maddpg") for scenario in ("soc_video", "leo_coded")),
                *((scenario, "linucb") for scenario in ("leo_routing", "leo_coded", "leo_cdn")),
                *((scenario, "mappo") for scenario in ("leo_routing", "uav_d2d")),
                ("leo_routing", "dqn"),
                *(("uav_relief", learner) for learner in ("mappo", "vdn")),
                *(("leo_cdn", learner) for learner in ("dqn", "maddpg_joint")),
            ]
        ),
    ],
)
def test_the_onnx_actor_gives_the_torch_actors_actions(tmp_path, scenario, learner):
    file = export(scenario, learner, tmp_path / "actor.onnx", preset="tiny")
    session, (world, policy) = onnxruntime.InferenceSession(file), prepare(satcache_env.task(scenario, "tiny"), learner)
    assert json.loads(session.get_modelmeta().custom_metadata_map["satcache.json"])["torch"] == torch.__version__
    assert str(ROOT).encode() not in file.read_bytes()
    world.reset(0)
    for _ in range(15):
        actions = policy.act(View(world, "local"))
        active = world.infos.get("active", np.ones(len(actions))) > 0  # an idle agent's action is ignored
        exported = np.array([session.run(None, {"observation": own.ravel()})[0] for own in world.observations])
        np.testing.assert_allclose(exported[active], actions[active], atol=1e-4)
        world.step(actions)


def test_an_onnxscript_that_is_too_old_for_torch_is_named(tmp_path, monkeypatch):
    def too_old(*arguments, **keywords):
        raise ModuleNotFoundError("No module named 'onnxscript._framework_apis.torch_2_11'")

    monkeypatch.setattr(torch.onnx, "export", too_old)
    with pytest.raises(
        satcache_env.SatCacheError, match=r"onnxscript \d.* does not fit torch .* pip install --upgrade"
    ):
        export("soc_video", "maddpg", tmp_path / "actor.onnx", preset="tiny")
    assert not list(tmp_path.iterdir())


class NoFloat64(TorchDispatchMode):
    """As on Apple's GPUs. Arrays may come in as float64, if all that happens to them is to be narrowed."""

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **(keywords or {}))
        wide = any(getattr(leaf, "dtype", None) == torch.float64 for leaf in tree_leaves(result))
        assert not wide or "lift_fresh" in str(function), function
        return result


@pytest.mark.parametrize(
    ("scenario", "agent"),
    [
        *(("soc_video", agent) for agent in ("maddpg", "maddpg_flat", "mappo")),
        *(("leo_routing", agent) for agent in ("dqn", "mappo")),
        ("leo_coded", "maddpg"),
        *(("leo_cdn", agent) for agent in ("fitted_value", "graph", "maddpg_joint", "qmix")),
    ],
)
def test_a_learner_computes_nothing_in_float64(scenario, agent):
    early = {"actor_delay": 0, "return_slots": 2, "rollout_steps": 10, "batch": 4, "update_every": 1}
    kind = LEARNERS[agent].load()
    plan = TrainingRequest(
        scenario, agent, "tiny", {}, {k: v for k, v in early.items() if k in kind.Config.model_fields}, 0
    ).plan()
    world, rng = plan.task.world(), np.random.default_rng(0)
    world.reset(0)
    learner = kind(world, plan.config, torch.device("cpu"))
    with NoFloat64():
        assert any("loss" in key for _ in range(20) for key in list(learner.learn(world, rng, 0.5)))


def test_linucb_keeps_its_float64_sums_off_the_device():
    learner = LEARNERS["linucb"].load()
    built = learner(world_of("soc_video"), learner.Config(), torch.device("meta"))
    assert isinstance(built.model, Regression) and built.model.gram.device.type == "cpu"
    assert built.actor.weights.is_meta and built.tensor(np.ones(2)).dtype == torch.float32


@pytest.mark.parametrize(
    ("have", "gpu", "platform", "configured", "asked"),
    [
        (None, False, "linux", True, ["torch==9+cpu"]),
        (None, False, "linux", False, ["torch==9+cpu", "--index-url"]),
        (None, False, "darwin", True, ["torch==9"]),
        ("9+cpu", False, "linux", True, []),
        ("9+cpu", True, "linux", True, ["--force-reinstall"]),
    ],
)
def test_torch_is_the_cpu_build_from_the_configured_sources_first(have, gpu, platform, configured, asked):
    calls = []

    def pip(*arguments):
        calls.append(arguments[0])
        return configured or len(calls) > 1

    assert runpy.run_path(str(ROOT / "scripts/install_torch.py"))["install"]("9", have, gpu, platform, pip)
    assert calls == asked


def test_every_requirement_has_a_lower_bound_that_make_test_lowest_pins():
    pins, pyproject = (
        runpy.run_path(str(ROOT / "scripts/lower_bounds.py"))["pins"],
        (ROOT / "pyproject.toml").read_text(),
    )
    small = '[project]\ndependencies = ["a-b>=1.2,<2", "torch>=2"]\noptional-dependencies = {dev = ["c", "d>=3"]}'
    assert pins(small) == ["a-b==1.2", "d==3"]
    required = {re.match(r"[\w-]+", text)[0] for text in tomllib.loads(pyproject)["project"]["dependencies"]}
    assert required - {pin.split("==")[0] for pin in pins(pyproject)} == {"torch"}


@pytest.mark.parametrize(("given", "for_gpu"), [("1", True), ("0", False), ("", False), ("no", False), ("cuda", None)])
def test_make_installs_the_cuda_build_only_when_asked(given, for_gpu):
    done = subprocess.run(["make", "-nB", "install", f"GPU={given}"], cwd=ROOT, capture_output=True, text=True)
    assert "GPU must be 1 or 0" in done.stderr if for_gpu is None else ("--gpu" in done.stdout) == for_gpu


def test_an_intel_mac_is_told_that_it_has_no_torch(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    main = runpy.run_path(str(ROOT / "scripts/install_torch.py"))["main"]
    monkeypatch.setattr("sys.platform", "darwin")
    with pytest.raises(SystemExit, match="Intel Macs"):
        main()
