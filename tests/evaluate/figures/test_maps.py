"""Requests and totals by city, and their map."""

import shutil

import pandas as pd
import pytest
from helpers import REAL_NETWORK, ROOT

from satcache_env import SatCacheError
from satcache_env.geography.places import CITIES_FILE
from satcache_eval import benchmark, plot
from satcache_eval.figures import maps

LABEL = "$a$<i>"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    policies = ["no_cache", f"{LABEL}=lru"]
    how = {"seeds": 2, "jobs": 1, "bound": False, "record": "requests", "out": tmp_path_factory.mktemp("cities")}
    return benchmark("leo_cdn", policies, preset="tiny", settings=REAL_NETWORK, **how)


def test_requests_have_their_city_country_and_size_and_add_up_to_the_cities(recorded):
    requests, cities = (pd.read_parquet(recorded.folder / f"{kind}.parquet") for kind in ("requests", "cities"))
    keys = ["policy", "seed", "city", "country"]
    requests["at_pop"] = requests.served_from == "pop"
    summed = requests.groupby(keys).agg(n=("hit", "size"), ms=("delay_ms", "mean"), at_pop=("at_pop", "mean"))
    assert cities.set_index(keys).sort_index()[["requests", "delay_ms", "pop_hit_ratio"]].to_numpy() == pytest.approx(
        summed.to_numpy()
    )
    assert requests.groupby("policy").at_pop.mean()[LABEL] == pytest.approx(recorded.mean(LABEL, "pop_hit_ratio").mean)
    assert requests.groupby(["seed", "item"])["size"].nunique().max() == 1 and 2 < requests["size"].mean() < 3
    table = pd.read_csv(CITIES_FILE, keep_default_na=False).merge(cities, on=["latitude", "longitude", "country"])
    assert len(table) == len(cities) and all(map(str.startswith, table["city"], table["name"]))


def test_a_map_holds_each_citys_mean_over_all_its_requests_or_a_difference(recorded):
    requests = pd.read_parquet(recorded.folder / "requests.parquet")
    means = requests[requests.city == "Shanghai"].groupby("policy").delay_ms.mean()
    by_city = maps.by_city(recorded.folder, "delay_ms")
    assert by_city[LABEL][121.46, 31.22].value == pytest.approx(means[LABEL])
    (difference,) = maps.panels(by_city, [], "no_cache").values()
    assert difference[121.46, 31.22].value == pytest.approx(means[LABEL] - means["no_cache"])


def test_the_command_draws_it_with_labels_as_text(recorded, cli, tmp_path):
    arguments = "--kind", "map", "--against", "no_cache", "--metric", "hit_ratio", "--out", "map.svg"
    assert cli("plot", recorded.folder, *arguments)[0] == 0
    drawing = (tmp_path / "map.svg").read_text()
    assert "$a$&lt;i&gt; less no_cache" in drawing and "Difference in hit ratio (points)" in drawing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "no_cach"}, "did you mean 'no_cache'"),
        ({"metric": "signalling_gb"}, "unknown metric by city"),
        ({"against": "no_cache", "kind": "bars"}, "are for --kind map"),
    ],
)
def test_a_map_that_cannot_be_drawn_says_why(recorded, tmp_path, arguments, message):
    with pytest.raises(SatCacheError, match=message):
        plot(recorded.folder, tmp_path / "map.png", **{"kind": "map"} | arguments)


def test_it_needs_cities(recorded, tmp_path):
    folder = shutil.copytree(recorded.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("cities.*"))
    with pytest.raises(SatCacheError, match="--record cities"):
        plot(folder, tmp_path / "map.png", kind="map")
    with pytest.raises(SatCacheError, match="live in no cities"):
        benchmark("soc_video", ["lru"], preset="tiny", out=tmp_path / "ring", record="cities")


def test_a_stored_recording_of_the_second_format_still_draws(tmp_path):
    stored = ROOT / "tests/stored/5/benchmark"
    for kind in ("map", "cdf"):
        assert plot(stored, tmp_path / f"{kind}.pdf", kind=kind)[0].read_bytes().startswith(b"%PDF")
    assert sum(dot.requests for dot in maps.by_city(stored, "delay_ms")["lru"].values()) == 200
