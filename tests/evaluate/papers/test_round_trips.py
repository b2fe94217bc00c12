"""`satcache reproduce leo_cdn`: the simulator's round trips against measured ones."""

import json

import pandas as pd
import pytest

from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval.papers import reproduce

FILES = {
    "round_trips.csv": "country,median_ms\nNA,30\n=B<i>,60\nC,50\nD,99\n",
    "towns.csv": "name,lat,lon,country\na,0,0,NA\nb,0,20,=B<i>\nc,0,40,C\n",
    "pops.csv": "lat,lon\n0,0\n",
    "gateways.csv": "lat,lon\n0,0\n0,20\n0,40\n",
}
SMALL = {"shells": "1:200/1@550", "requests_per_slot": 300, "max_cycles": 3}  # a ring over the equator


@pytest.fixture
def measured(tmp_path, write):
    (tmp_path / "measured").mkdir()
    for name, content in FILES.items():
        write(f"measured/{name}", content)
    return tmp_path / "measured"


def test_a_town_beside_its_gateway_and_pop_has_the_hand_worked_round_trip(cli, measured, tmp_path):
    """Satellites are in view within 8.5° of a town. The median one is 4.2° or 735 km away, and 4 × 735 km is 9.8 ms."""
    pairs = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    status, text, errors = cli("reproduce", "leo_cdn", "--measurements", measured, "--jobs", 1, "--out", "r", *pairs)
    assert status == 0 and "no town of D" in errors and "no starlink.tle" in errors
    table = pd.read_csv(tmp_path / "r/countries.csv", keep_default_na=False).set_index("country")
    assert table.predicted_ms["NA"] == pytest.approx(18.2 + 9.8, abs=0.4)
    assert table.predicted_ms["NA"] < table.predicted_ms["'=B<i>"] < table.predicted_ms["C"]

    figures = json.loads((tmp_path / "r/reproduce.json").read_text())["scenarios"]["leo_cdn"]
    assert figures["mean_error_ms"] == pytest.approx((table.predicted_ms - table.measured_ms).abs().mean())
    assert figures["rank_correlation"] == pytest.approx(0.5) and figures["one_delay_mean_error_ms"] == 10
    assert f"mean error is {figures['mean_error_ms']:.1f}" in text
    assert "<i>" not in (tmp_path / "r/report.html").read_text() and len(list(tmp_path.glob("r/figures/*"))) == 2
    assert "already holds" in cli("reproduce", "leo_cdn", "--measurements", measured, "--out", "r", *pairs)[2]


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("round_trips.csv", "country,median_ms\nC,3\nc,4\n", "line 3: c is listed again"),
        ("round_trips.csv", "country,median_ms\nC,fast\n", "line 2: the round trip 'fast'"),
        ("round_trips.csv", "country,users\nC,3\n", "no column named 'median_ms'"),
        ("towns.csv", "lat,lon,country\n0,0,X\n", "fewer than 3 countries"),
        ("round_trips.csv", None, "holds no round_trips.csv"),
    ],
)
def test_faulty_measurements_are_refused_before_anything_is_written(measured, tmp_path, name, content, message):
    (measured / name).unlink()
    if content:
        (measured / name).write_text(content)
    with pytest.raises(SatCacheError, match=message):
        reproduce("leo_cdn", tmp_path / "out", settings=SMALL, measurements=measured)
    assert not (tmp_path / "out").exists()


def test_measurements_are_for_leo_cdn_which_needs_them(measured, tmp_path):
    with pytest.raises(SatCacheError, match="give --measurements"):
        reproduce("leo_cdn", tmp_path / "out")
    with pytest.raises(SatCacheError, match="--measurements is for leo_cdn"):
        reproduce("all", tmp_path / "out", measurements=measured)


@pytest.mark.slow
def test_starlinks_round_trips_are_predicted_with_the_presets_constants(data, tmp_path):
    with pytest.warns(SatCacheWarning, match="8,680 satellites"):
        found = reproduce("leo_cdn", tmp_path, measurements=data, quick=True, jobs=1)
    figures = found.figures()
    assert figures["countries"] == 62 and figures["mean_error_ms"] < 6 and figures["rank_correlation"] > 0.75
    assert figures["best_fixed_ms"] == pytest.approx(found.fixed_ms, abs=0.2)
