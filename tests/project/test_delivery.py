"""What leaves the repository: the wheel, exported actors, pictures and the papers' report."""

import csv
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT, world_of
from PIL import Image

from satcache_agents import View, load_policy
from satcache_agents.export import export
from satcache_env import SatCacheError
from satcache_env.errors import require_extra
from satcache_eval import read_results
from satcache_eval.papers.claims import Claim
from satcache_eval.statistics import Estimate


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.slow
def test_a_wheel_and_a_git_url_install_with_the_checkpoints_and_no_clashing_names(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    output(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert all(name.startswith("satcache") for name in zipfile.ZipFile(wheel).namelist())
    for number, source in enumerate((wheel, f"git+file://{ROOT}")):
        place = tmp_path / f"env{number}"  # it borrows the dependencies of this one, but not its SatCache
        output(sys.executable, "-m", "venv", "--without-pip", place)
        next(place.glob("lib/*/site-packages")).joinpath("base.pth").write_text(site.getsitepackages()[0])
        output(place / "bin/python", "-m", "pip", "install", "--no-deps", "--ignore-installed", source)
        found = output(place / "bin/python", "-c", "import satcache_agents as a; print(a.__file__)", cwd=tmp_path)
        assert Path(found.strip()).is_relative_to(place)
        if number:  # the same files, so it need not compile and run again
            assert (
                Path(found.strip()).parents[1] / "satcache_checkpoints/soc_video/default/maddpg/weights.safetensors"
            ).exists()
        else:
            options = "benchmark soc_video --policies lru,maddpg --seeds 1 --jobs 1 --set max_cycles=30"
            assert "maddpg" in output(place / "bin/satcache", *options.split(), cwd=tmp_path)
            use_a_plug_in(place / "bin/satcache", tmp_path)
            use_an_eviction_algorithm_and_tune(place, tmp_path)


def use_an_eviction_algorithm_and_tune(place, folder):
    shutil.copy(ROOT / "examples/my_eviction.py", folder)
    satcache, package = place / "bin/satcache", next(place.glob("lib/*/site-packages/satcache_agents"))
    line = "benchmark soc_video --preset tiny --policies lru_per_request,my_lru --jobs 2 --no-bound --out lru --plugin"
    output(satcache, *line.split(), "my_eviction.py", cwd=folder)
    results = read_results(folder / "lru")
    assert results.values("my_lru").tolist() == results.values("lru_per_request").tolist()
    shipped = (package / "baselines/tuned.json").read_bytes()
    line = "tune soc_video --preset tiny --policy tuned_rule --generations 1 --set capacity_mb=20 --out tuned"
    assert "tuned" in output(satcache, *line.split(), cwd=folder)
    assert (package / "baselines/tuned.json").read_bytes() == shipped


def use_a_plug_in(satcache, folder):
    shutil.copy(ROOT / "examples/my_learner.py", folder)
    grid = (
        "scenario: soc_video\npreset: tiny\nplugins: [my_learner.py]\nlearners: [foresee]\ntraining_seeds: 1\nseeds: 2"
    )
    (folder / "grid.yaml").write_text(grid + "\nagent: {steps: 20}")
    table = "benchmark soc_video --preset tiny --policies lru,run --seeds 2 --jobs 2"
    for line in (
        "train soc_video --preset tiny --agent foresee --steps 10 --out run --plugin my_learner.py",
        "train soc_video --agent foresee --steps 20 --out run --resume --plugin my_learner",
        f"{table} --plugin my_learner.py",
    ):
        assert "run" in output(satcache, *line.split(), cwd=folder)
    assert "foresee" in output(satcache, "sweep", "grid.yaml", cwd=folder)
    refused = subprocess.run([satcache, *table.split()], cwd=folder, capture_output=True, text=True)
    assert refused.returncode == 2 and "pass --plugin" in refused.stderr


@pytest.mark.parametrize(
    ("scenario", "learner"), [("leo_routing", "dqn"), ("leo_coded", "maddpg"), ("d2d_social", "linucb")]
)
def test_an_exported_actor_gives_the_batched_policys_actions(tmp_path, scenario, learner):
    actor = torch.export.load(export(scenario, learner, tmp_path / "actor.pt2", preset="tiny")).module()
    world = world_of(scenario)
    policy = load_policy(learner, world.contract)
    for _ in range(15):
        actions = policy.act(View(world, "local"))
        np.testing.assert_allclose(
            [actor(torch.from_numpy(own.ravel())).numpy() for own in world.observations], actions, atol=1e-5
        )
        world.step(actions)
    with pytest.raises(SatCacheError, match="already exists"):
        export(scenario, learner, tmp_path / "actor.pt2")


@pytest.mark.slow
def test_exported_actors_agree_from_processes_of_their_own():
    assert "4 processes" in output(sys.executable, ROOT / "examples/exported_actors.py")


def test_a_missing_extra_gives_the_command_that_installs_it():
    with pytest.raises(ImportError, match=r'pip install "\.\[sb3\]"'):
        require_extra("sb3", "no_such_library")


def test_render_writes_an_animation_and_does_not_overwrite_it(cli, tmp_path):
    command = "render", "uav_d2d", "--preset", "tiny", "--policy", "maddpg", "--frames", 3, "--out", "cell.gif"
    assert cli(*command)[0] == 0 and Image.open(tmp_path / "cell.gif").n_frames == 3
    assert cli(*command)[0] == 2


@pytest.mark.parametrize(
    ("published", "rule", "fitted", "verdict", "reason"),
    [
        (2, 3, False, "holds", ""),
        (2, 3, True, "fitted", ""),
        (2.4, 0.5, False, "inconclusive", ""),
        (2.6, 0.5, True, "inconclusive", "why"),
        (6, 0.5, True, "does not hold", "why"),
        (5.1, "at least", False, "does not hold", "why"),
        (5.1, "at most", False, "holds", ""),
        (2.1, "at most", False, "inconclusive", ""),
        (0, "above", False, "inconclusive", "why"),
    ],
)
def test_a_verdict_follows_from_the_interval_and_the_tolerance(published, rule, fitted, verdict, reason):
    row = Claim("", published, Estimate(2, -1, 5), ".1f", rule, "why", "a size", fitted).row("scenario")
    assert (row["verdict"], row["reason"], row["ours"]) == (verdict, reason, "a size")


@pytest.mark.slow
def test_a_paper_is_reproduced_into_a_report_with_figures_and_claims(cli, tmp_path):
    assert cli("reproduce", "leo_coded", "--quick", "--jobs", 1, "--out", "paper")[0] == 0
    rows = list(csv.DictReader((tmp_path / "paper/claims.csv").read_text().splitlines()))
    assert list(rows[0])[:5] == ["scenario", "claim", "published", "measured", "verdict"]
    others = {row["claim"][:8]: row["verdict"] for row in rows if row["verdict"] != "holds"}
    assert others == {"random_c": "does not hold", "overhead": "fitted"}
    assert all(
        row["ours_in_preset"] and row["reason"].startswith(("Tested", "A guess")) for row in rows if row["reason"]
    )
    pictures = (tmp_path / "paper/report.html").read_text().count("<img")
    assert (
        pictures
        == len(list(tmp_path.glob("paper/figures/*.png")))
        == len(list(tmp_path.glob("paper/figures/*.pdf")))
        == 5
    )
