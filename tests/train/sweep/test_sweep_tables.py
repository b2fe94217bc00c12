"""A sweep's tables show the grid's values and the tasks' names as they were given."""

import csv

import pytest

from satcache_eval import plot, read_results
from satcache_train.sweep import sweep

pytestmark = pytest.mark.usefixtures("cells_run_here")
START = 'policies = ["lru"]\nseeds = 1\nsettings.max_cycles = 6\n'


def test_an_axis_that_has_a_metrics_name_shows_the_grids_values(write, tmp_path):
    text = START + 'scenario = "leo_cdn"\npreset = "tiny"\nbound = false\ngrid.writes_per_day = [3, 192]'
    swept = sweep(write("sweep.toml", text), tmp_path / "out")
    summary = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert [row["set.writes_per_day"] for row in summary] == ["3.0", "192.0"]
    assert [line.split()[0] for line in swept.text().splitlines()[1:3]] == ["3.0", "192.0"]
    assert ">192.0<" in (tmp_path / "out/report.html").read_text()
    measured = swept.results.at(writes_per_day=192).values("lru", "writes_per_day")
    assert measured == float(summary[1]["writes_per_day"]) != 192
    assert plot(tmp_path / "out", tmp_path / "grid.png", x="writes_per_day")


def test_the_names_of_tasks_are_text(write, tmp_path):
    names = ["01", "007", "7", "7.0", "nan", "1e3"]
    task = 'tasks."{}" = {{ scenario = "soc_video", preset = "tiny", settings.capacity_mb = {} }}\n'
    sweep(write("sweep.toml", START + "".join(task.format(one, 20 + 9 * i) for i, one in enumerate(names))), tmp_path)
    results = read_results(tmp_path)
    assert list(results.task_scores("lru")) == names
    assert len({results.at(task=name).values("bound")[0] for name in names}) == len(names)
    assert results.at(task=7).rows == results.at(task="7").rows
