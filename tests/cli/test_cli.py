import json
import os
import subprocess
import sys

import pytest


def test_train_then_benchmark_as_a_user_would(cli, write, tmp_path):
    write("trace.txt", "1\n2\n1\n3\n" * 600)
    config = write("run.yaml", "preset: tiny\ntrace: trace.txt\nagent:\n  actor_learning_rate: 1e-3\n")
    status, _, log = cli("train", "soc_video", "--agent", "maddpg", "--config", config, "--steps", 20, "--out", "a")
    assert status == 0 and "delay_ms" in log
    arguments = ("--config", config, "--set", "capacity_mb=4", "--seeds", 2, "--jobs", 1, "--out", "b")
    status, table, log = cli("benchmark", "soc_video", "--policies", "lru,a", *arguments)
    assert status == 0 and "gap_closed" in table and "b/report.html" in table
    assert "a was trained on this same trace" in log
    record = json.loads((tmp_path / "b/run.json").read_text())
    assert record["changed_settings"] == {"capacity_mb": 4, "trace": str(tmp_path / "trace.txt")}
    assert len(record["inputs"]["trace"]) == 64


def test_a_tilde_is_the_home_folder_or_else_part_of_a_name(cli, write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    write("~copy.txt", "1\n2\n1\n3\n" * 600)
    line = "benchmark soc_video --preset tiny --policies lru --seeds 1 --jobs 1 --set trace=~copy.txt --out=~/b"
    assert cli(*line.split())[0] == 0
    assert (tmp_path / "home/b/results.csv").exists() and not (tmp_path / "~").exists()


def test_a_console_that_shows_only_ascii_still_gets_the_table(tmp_path):
    line = "-m satcache_cli benchmark soc_video --preset tiny --policies lru --seeds 1 --jobs 1 --out"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = subprocess.check_output([sys.executable, *line.split(), tmp_path / "out"], env=os.environ | locale)
    assert b"\nbound " in output and b"report.html" in output


def test_list_shows_policies_and_settings(cli):
    assert "partitioned" in cli("list")[1]
    assert "1330" in cli("list", "soc_video", "--preset", "paper")[1]
    assert "agent.discount" in cli("list", "maddpg")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmark soc_vide", "did you mean 'soc_video'"),
        ("benchmark soc_video --set capacity_mb", "KEY=VALUE"),
        ("benchmark soc_video --set capacity_mb=lots", "capacity_mb='lots'"),
        ("benchmark soc_video --set trace=none.csv", "none.csv does not exist"),
        ("benchmark soc_video --config none.toml", "none.toml does not exist"),
        ("inspect ~no_such_user/a.csv", "~no_such_user/a.csv does not exist"),
        ("benchmark soc_video --policies ~no_such_user/a", "does not exist"),
        ("benchmark soc_video --seeds 0", "at least 1"),
        ("train soc_video --agent lru", "choose from maddpg"),
        ("train soc_video --agent maddpg --steps 0", "at least 1"),
        ("train soc_video --agent maddpg --resume", "needs --out"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2_and_writes_nothing(cli, tmp_path, line, message):
    status, _, error = cli(*line.split())
    assert status == 2 and message in error and error.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import satcache_env; satcache_env.make('soc_video', 'tiny').reset()", {"torch", "matplotlib"}),
        ("import satcache_cli; satcache_cli.app(['--help'], standalone_mode=False)", {"torch", "numba"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    output = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert "sys" in output.split() and not unwanted & set(output.split())
