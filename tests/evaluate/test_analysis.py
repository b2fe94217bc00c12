"""Results for analysis: recordings, percentiles, tables and plots."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from PIL import Image

import satcache_env
from satcache_env import SatCacheError
from satcache_eval import benchmark, plot, read_results
from satcache_eval.animation import render
from satcache_eval.figures import series
from satcache_eval.runner import recording

STORED = ROOT / "tests/stored"
LABEL = "_a%$b$<i>&"


def texts(svg):
    return {"".join(node.itertext()).strip() for node in ElementTree.parse(svg).iterfind(".//{*}text")}


@pytest.mark.parametrize(
    ("scenario", "policy", "settings"),
    [
        *((scenario, "random", {}) for scenario in satcache_env.SCENARIOS),
        ("soc_video", "lru_per_request", {"chunk_segments": 1}),
        ("soc_video", "lru", {"chunk_segments": 2, "interface": "compact"}),
        ("leo_cdn", "starcdn", {"elevation_mask_deg": 45}),
    ],
)
def test_recordings_add_up_to_the_benchmarks_figures(tmp_path, monkeypatch, scenario, policy, settings):
    monkeypatch.setattr(recording, "BATCH_ROWS", 500)
    monkeypatch.setattr("satcache_eval.figures.for_papers.curves", lambda *_: b"")
    kinds, common = ("steps", "agents", "requests"), {"preset": "tiny", "seeds": 2, "jobs": 1, **settings}
    results = benchmark(scenario, [policy], out=tmp_path, record=kinds, **common)
    steps, agents, requests = (pd.read_parquet(tmp_path / f"{kind}.parquet") for kind in kinds)
    for row in results.rows[:2]:
        own = requests[requests.seed == row["seed"]]
        assert (len(own), own.delay_ms.mean(), own.hit.mean()) == pytest.approx(
            (row["requests"], row["delay_ms"], row["hit_ratio"]), rel=1e-9
        )
        for percent in (50, 95, 99):
            exact = np.percentile(own.delay_ms, percent, method="inverted_cdf")
            assert row[f"delay_p{percent}_ms"] == pytest.approx(exact, rel=1e-3)
        for table in (steps[~steps.warmup], agents):
            table = table[table.seed == row["seed"]]
            assert (table.requests * table.delay_ms).sum() / row["requests"] == pytest.approx(row["delay_ms"])
    by_source = requests.groupby("served_from").hit.mean()
    assert by_source.max() > 0.5 > by_source.min()


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    return benchmark(
        "soc_video", ["lru", f"{LABEL}=fifo"], preset="tiny", seeds=3, jobs=1, out=folder, record="requests"
    )


def test_a_label_stays_text_in_latex_html_and_plots(labelled, tmp_path):
    assert r"\_a\%\$b\$\textless{}i\textgreater{}\& & " in labelled.to_latex()
    assert "$b$&lt;i&gt;&amp;" in labelled._repr_html_() and "<i>" not in (labelled.folder / "report.html").read_text()
    for kind in ("bars", "cdf"):
        assert LABEL in texts(*plot(labelled.folder, tmp_path / f"{kind}.svg", kind=kind))
    assert labelled.to_pandas().groupby("policy").delay_ms.mean()[LABEL] == pytest.approx(labelled.mean(LABEL).mean)


def test_the_cdf_is_that_of_the_recorded_requests(labelled):
    requests = pd.read_parquet(labelled.folder / "requests.parquet").query("policy == 'lru'")
    for delay, share in list(series.delay_cdfs(labelled.folder / "requests.parquet")["lru"].items())[1:]:
        assert (requests.delay_ms <= delay / 1.001).mean() <= share.mean + 1e-9
        assert share.mean <= (requests.delay_ms <= delay * 1.001).mean() + 1e-9
    assert (labelled.folder / "delay_cdf.pdf").read_bytes().startswith(b"%PDF")


def test_new_results_do_not_keep_an_old_recording(labelled, tmp_path):
    folder = shutil.copytree(labelled.folder, tmp_path / "copy")
    benchmark("soc_video", ["lru"], preset="tiny", seeds=1, jobs=1, out=folder, overwrite=True)
    assert sorted(path.name for path in folder.iterdir() if path.name != ".lock") == [
        "report.html",
        "results.csv",
        "run.json",
    ]


@pytest.mark.parametrize(
    "name", ["1/benchmark", "1/sweep", "1/maddpg", "1/linucb", "2/benchmark", "2/sweep", "2/mappo"]
)
def test_what_a_release_stored_can_be_plotted_at_a_columns_width(tmp_path, name):
    (file,) = plot(STORED / name, tmp_path / "figure.png")
    assert Image.open(file).width == 3.5 * 300


def test_a_stored_sweep_gives_the_figures_of_its_own_summary(tmp_path):
    results, summary = read_results(STORED / "2/sweep"), pd.read_csv(STORED / "2/sweep/summary.csv")
    for row in summary.itertuples():
        part = results.at(capacity_mb=row.capacity_mb)
        assert part.mean(row.policy) == pytest.approx((row.value, row.low, row.high))
        assert part.mean(row.policy, "hit_ratio").mean == pytest.approx(row.hit_ratio, nan_ok=True)
    with pytest.raises(SatCacheError, match="pick one with at"):
        results.mean("lru")
    files = plot(results.folder, tmp_path / "size.svg", metric="hit_ratio,delay_ms")
    assert [file.name for file in files] == ["size-hit_ratio.svg", "size-delay_ms.svg"]
    assert {"Cache size (MB)", "Hit ratio (%)", "lru", "linucb"} <= texts(files[0])
    assert (
        results.to_latex().count(r"\\") == 1 + len(summary) and read_results(STORED / "1/sweep").to_pandas().cost.any()
    )


def test_a_learning_curve_is_the_mean_over_runs():
    logs = [[{"step": 1, "cost": 4}, {"step": 2, "cost": 1}], [{"step": 1, "cost": 2}]]
    assert {step: value.mean for step, value in series.learning_curve(logs, "cost").items()} == {1: 3}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1/benchmark --out a.doc", "must end in"),
        ("1/benchmark --out a.pdf --metric delay", "did you mean 'delay_ms'"),
        ("1/benchmark --out a.pdf --kind cdf", "--record requests"),
        ("1/benchmark --out a.pdf --kind learning", "no learning curves"),
        ("1/maddpg --out a.pdf --kind bars", "learning curves alone"),
        ("2/sweep --out a.pdf --at capacity_mb=1", "has no point"),
        ("1 --out a.pdf", "holds no results"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(cli, tmp_path, line, message):
    folder, *rest = line.split()
    status, _, error = cli("plot", STORED / folder, *rest)
    assert status == 2 and message in error and not list(tmp_path.iterdir())


def test_two_policies_are_drawn_side_by_side_each_as_it_would_be_alone(tmp_path):
    common = {"preset": "tiny", "frames": 1, "seed": 3}
    both = np.array(Image.open(render("uav_d2d", "lru,random", tmp_path / "both.png", size="1000x300", **common)))
    alone = np.array(Image.open(render("uav_d2d", "random", tmp_path / "one.png", size=(500, 300), **common)))
    assert both.shape == (300, 1000, 3) and (both[:, 500:] == alone).all() and (both[:, :500] != alone).any()


def test_the_tail_is_that_of_the_recorded_requests_down_to_the_slowest(tmp_path):
    benchmark("uav_relief", ["kmeans"], preset="tiny", seeds=2, jobs=1, out=tmp_path, record="requests", deadline_s=600)
    requests = pd.read_parquet(tmp_path / "requests.parquet")
    tail = series.delay_tails(tmp_path / "requests.parquet")["kmeans"]
    for delay, share in tail.items():
        least, most = (
            (requests.delay_ms > ms).groupby(requests.seed).mean().mean() for ms in (delay * 1.001, delay / 1.001)
        )
        assert least - 1e-9 <= share.mean <= most + 1e-9
    assert max(tail) == pytest.approx(requests.delay_ms.max(), rel=1e-3)
    assert "Share of requests that took longer" in texts(*plot(tmp_path, tmp_path / "tail.svg", kind="tail"))
