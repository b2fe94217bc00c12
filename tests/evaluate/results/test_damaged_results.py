"""A stored file that was cut short, or that lacks what a plot needs, is never drawn in silence."""

import shutil
import warnings

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT

from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import read_results
from satcache_eval.figures.series import read_run

STORED = ROOT / "tests/stored"


def test_a_log_that_is_cut_at_any_byte_gets_an_error_or_a_warning(tmp_path):
    folder = shutil.copytree(ROOT / "checkpoints/soc_video/default/maddpg", tmp_path / "run")
    whole = (folder / "log.csv").read_bytes()
    for size in range(len(whole.rstrip())):
        (folder / "log.csv").write_bytes(whole[:size])
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises((SatCacheError, SatCacheWarning), match=r"log\.csv"),
        ):
            read_run(folder)


def test_the_shipped_logs_get_no_warning():
    folders = [path.parent for path in ROOT.glob("checkpoints/*/*/*/log.csv")]
    with warnings.catch_warnings(action="error"):
        assert len(folders) > 20 and all(read_run(folder).log for folder in folders)


@pytest.mark.parametrize("name", ["1/benchmark", "1/sweep", "2/sweep"])
def test_results_that_are_cut_after_any_row_are_refused(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / "results")
    lines = (folder / "results.csv").read_bytes().splitlines(keepends=True)
    for count in range(len(lines)):
        (folder / "results.csv").write_bytes(b"".join(lines[:count]))
        with pytest.raises(SatCacheError, match=r"results\.csv is damaged"):
            read_results(folder)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"policy": ["lru"], "seed": [0]}, "has no column delay_ms"),
        ({"delay_ms": [1.0]}, "has no column policy"),
        ({"policy": ["lru"], "seed": [0], "delay_ms": ["slow"]}, "is damaged"),
        ({"policy": ["lru"], "seed": [0], "delay_ms": [None]}, "no policy, seed or finite delay_ms"),
        ({"policy": ["lru"], "seed": [0], "delay_ms": [float("nan")]}, "no policy, seed or finite delay_ms"),
    ],
)
def test_a_cdf_of_a_file_without_delays_says_so(cli, tmp_path, columns, message):
    folder = shutil.copytree(STORED / "1/benchmark", tmp_path / "results")
    pq.write_table(pa.table(columns), folder / "requests.parquet")
    status, _, error = cli("plot", folder, "--kind", "cdf", "--out", "a.png")
    assert status == 2 and message in error
