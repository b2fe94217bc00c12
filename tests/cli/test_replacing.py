"""A command that replaces files keeps the old ones, wherever it is stopped or finds the disk full."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, contents
from matplotlib.figure import Figure

from satcache_agents.export import export
from satcache_env import SatCacheError
from satcache_eval import benchmark, plot, read_results
from satcache_eval.figures import for_papers
from satcache_eval.papers import leo_coded, reproduce, soc_video
from satcache_eval.papers.lab import Findings
from satcache_eval.reports import leaderboard
from satcache_eval.reports import page as report
from satcache_train import train
from satcache_train.monitor import Monitor
from satcache_train.sweep import sweep

SMALL = {"preset": "tiny", "seeds": 1, "jobs": 1}
BRIEF = {"preset": "tiny", "steps": 4, "agent_settings": {"eval_every": 4, "eval_episodes": 1}}
SWEEP = """scenario = "soc_video"
preset = "tiny"
seeds = 1
policies = [{!r}]
learners = ["linucb"]
training_seeds = 1
agent = {{ steps = 2, eval_episodes = 1 }}
"""


@pytest.fixture
def quick(monkeypatch, cells_run_here):
    """Pictures are counted and not drawn, a sweep's cells run here, and papers and the leaderboard are cut short."""
    drawn = itertools.count()

    def picture(*_, **__):
        return str(next(drawn)).encode()

    for module, name in ((for_papers, "bars"), (for_papers, "curves"), (report, "overview"), (report, "saved_as")):
        monkeypatch.setattr(module, name, picture)
    monkeypatch.setattr("satcache_train.sweep.driver.page", lambda *_: str(next(drawn)))
    papers = sys.modules["satcache_eval.papers.reproduce"]
    monkeypatch.setattr(papers, "saved_as", picture)
    monkeypatch.setattr(papers, "PAPERS", ("soc_video", "leo_coded"))
    for paper in (soc_video, leo_coded):
        monkeypatch.setattr(paper, "experiments", lambda lab: Findings({"curve": Figure()}, []))
    monkeypatch.setattr(leaderboard, "SCENARIOS", ["soc_video", "leo_coded"])
    monkeypatch.setattr(leaderboard, "PRESETS", ["tiny"])
    for module in (leaderboard, sys.modules["satcache_eval.benchmark"]):
        monkeypatch.setattr(module, "default_policies", lambda contract: ["random"])


def run_benchmark(out, again):
    record = "requests" if again else "steps,requests"
    benchmark("soc_video", ["fifo" if again else "lru"], out=out, overwrite=again, record=record, **SMALL)


def run_train(out, again):
    train("soc_video", "linucb", out, seed=int(again), overwrite=again, **BRIEF)


def run_sweep(out, again):
    file = out.with_suffix(".toml")
    file.write_text(SWEEP.format("fifo" if again else "lru"))
    sweep(file, out, overwrite=again)


def run_reproduce(out, again):
    reproduce("all", out, quick=again, overwrite=again)


def run_leaderboard(out, again):
    leaderboard.leaderboard(out, seeds=1 + again, jobs=1, overwrite=again)


def run_plot(out, again):
    plot(ROOT / "tests/stored/1/benchmark", out / "bars.png", metric="hit_ratio,delay_ms", overwrite=again)


def run_export(out, again):
    export("leo_routing", "linucb" if again else "dqn", out / "actor.pt2", overwrite=again)


FAULTS = {"full disk": OSError(errno.ENOSPC, "No space left on device"), "Ctrl-C": KeyboardInterrupt()}


def published(folder):
    """Without the work that a stopped command keeps in order to go on."""
    return {
        name: data
        for name, data in contents(folder).items()
        if name.parts[0] not in ("replacement.unfinished", "cells")
    }


@pytest.mark.parametrize("fault", ["full disk", pytest.param("Ctrl-C", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "command",
    [run_benchmark, run_train, run_sweep, run_reproduce, run_plot]
    + [pytest.param(command, marks=pytest.mark.slow) for command in (run_leaderboard, run_export)],
)
def test_a_fault_at_each_write_or_move_in_turn_leaves_the_old_files(command, fault, tmp_path, monkeypatch, quick):
    command(tmp_path / "old", again=False)
    before = published(tmp_path / "old")
    left = 0

    def failing(function):
        def call(*arguments, **keywords):
            nonlocal left
            left -= 1
            if left == 0:
                raise FAULTS[fault]
            return function(*arguments, **keywords)

        return call

    for name in ("fsync", "replace"):
        monkeypatch.setattr(os, name, failing(getattr(os, name)))
    for step in itertools.count(1):
        out = shutil.copytree(tmp_path / "old", tmp_path / str(step))
        left = step
        try:
            command(out, again=True)
        except (SatCacheError, KeyboardInterrupt) as error:
            assert fault == "Ctrl-C" or ("No space left" in str(error) and "what was there is kept" in str(error))
            assert published(out) == before, step
        else:
            if left > 0:
                break
    assert step > 1 and published(out) != before
    assert [name for name in contents(out) if "staging" in str(name) or "unfinished" in str(name)] == []


KILLED = """
import os, sys
from pathlib import Path
from satcache_env.files.staging import staged

left, replace = int(sys.argv[2]), os.replace

def dying(*paths):
    global left
    left -= 1
    if left == 0:
        os._exit(9)
    replace(*paths)

os.replace = dying
with staged(Path(sys.argv[1]), obsolete=["report.html"]) as new:
    (new / "figures").mkdir()
    for name in ("added.txt", "figures/new.png", "results.csv", "run.json"):
        (new / name).write_text("new")
"""


@pytest.mark.slow
def test_a_replacement_that_is_killed_at_any_move_is_undone_by_the_next_reader(tmp_path):
    for step in itertools.count(1):
        out = shutil.copytree(ROOT / "tests/stored/1/benchmark", tmp_path / str(step))
        (out / "figures").mkdir()
        for name in ("report.html", "figures/old.png"):
            (out / name).write_text("old")
        before = contents(out)
        if subprocess.run([sys.executable, "-c", KILLED, out, str(step)]).returncode == 0:
            break
        assert read_results(out).run["scenario"] == "soc_video" and contents(out) == before
    assert step == 8 and set(contents(out).values()) == {b"new"} and len(contents(out)) == 4


@pytest.mark.slow
def test_a_limit_on_the_size_of_files_keeps_the_old_recording(tmp_path):
    benchmark("soc_video", ["lru"], out=tmp_path, record="requests", **SMALL)
    before = contents(tmp_path)
    line = "benchmark soc_video --policies lru --seeds 1 --jobs 1 --set max_cycles=60 --record requests --overwrite"
    limited = ["sh", "-c", 'ulimit -f 240 && exec "$@"', "sh", sys.executable, "-m", "satcache_cli"]
    done = subprocess.run([*limited, *line.split(), "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "what was there is kept" in done.stderr
    assert contents(tmp_path) == before


def test_a_stopped_replacement_of_a_training_run_resumes_and_only_then_takes_its_place(tmp_path, monkeypatch, quick):
    run_train(tmp_path / "run", again=False)
    run_train(tmp_path / "whole", again=True)
    before = published(tmp_path / "run")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Monitor, "stepped", lambda *_: signal.raise_signal(signal.SIGINT))
        run_train(tmp_path / "run", again=True)
    assert published(tmp_path / "run") == before
    train("soc_video", "linucb", tmp_path / "run", resume=True)
    weights = [(tmp_path / name / "best/weights.safetensors").read_bytes() for name in ("run", "whole")]
    assert weights[0] == weights[1] and not (tmp_path / "run/replacement.unfinished").exists()
    assert len(list((tmp_path / "run/tensorboard").iterdir())) == 2  # of the two parts, and not of the old run


@pytest.mark.parametrize("command", [run_benchmark, run_train, run_sweep, run_reproduce, run_leaderboard])
def test_a_users_own_files_outlive_a_replacement(command, tmp_path, quick):
    out = tmp_path / "out"
    command(out, again=False)
    notes = [place / "notes.txt" for place in (out, out / "figures", out / "soc_video-tiny") if place.is_dir()]
    for note in notes:
        note.write_text("mine")
    command(out, again=True)
    assert {note.read_text() for note in notes} == {"mine"}
