"""`satcache explain`: its parts add up, equal those of the recorded requests, and find causes that were planted."""

import json
import re
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, random_actions, world_of

import satcache_env
from satcache_agents import Policy, load_policy
from satcache_env import SatCacheError
from satcache_env.core.outcomes import Causes
from satcache_env.scenarios.uav_relief.env import SCENARIO
from satcache_env.scenarios.uav_relief.world import ReliefWorld
from satcache_eval import benchmark, explain, plot, read_results
from satcache_eval.animation import render
from satcache_eval.explanation.parts import Part
from satcache_eval.explanation.sentences import opening
from satcache_eval.replay import timeline
from satcache_eval.statistics import Estimate

SMALL = {"preset": "tiny", "jobs": 1, "bound": False}
CAUSES = [f"{cause}_ms" for cause in Causes._fields]


def differences(explanation, by):
    return {part.name: part.difference_ms for part in explanation.parts if part.by == by}


def figures_in(page):
    return json.loads(re.search(r"const figures = (.*);\n", page.read_text(encoding="utf-8"))[1])


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        *((scenario, {}) for scenario in satcache_env.SCENARIOS if scenario != "leo_coded"),
        ("leo_cdn", {"elevation_mask_deg": 45, "pop_count": 2, "pop_cache_items": 20, "gateway_gbps": 2}),
        ("leo_cdn", {"vary": {"max_cycles": [30, 47, 61], "regions": [2, 3]}}),
        ("uav_relief", {"caching": "agent", "max_cycles": 5}),
    ],
)
def test_every_split_adds_up_to_the_benchmarks_paired_difference(tmp_path, scenario, settings):
    pair = ["random", "tuned_rule"]
    explain(scenario, pair, seeds=3, out=tmp_path, **SMALL, **settings)
    whole = benchmark(scenario, pair, seeds=3, **SMALL, **settings).difference("tuned_rule", "random")
    rows = pd.read_csv(tmp_path / "explain.csv")
    splits = {"source", "time", "popularity"} | ({"cause", "place"} if scenario in ("leo_cdn", "uav_relief") else set())
    assert list(rows) == ["by", "part", "difference_ms", "low", "high"] and whole.mean != 0
    assert rows.groupby("by").difference_ms.sum().to_dict() == pytest.approx(
        dict.fromkeys(splits, whole.mean), rel=1e-9
    )
    assert (rows.low <= rows.difference_ms + 1e-9).all() and (rows.difference_ms <= rows.high + 1e-9).all()


@pytest.mark.parametrize("scenario", ["leo_cdn", "uav_relief"])
def test_each_part_is_that_of_the_recorded_requests(tmp_path, monkeypatch, scenario):
    monkeypatch.setattr("satcache_eval.explanation.accounts.BATCH_REQUESTS", 700)
    found = explain(scenario, {"a": "random", "b": "tuned_rule"}, seeds=2, out=tmp_path, record="requests", **SMALL)
    requests = pd.read_parquet(tmp_path / "requests.parquet")
    episodes = requests.groupby(["policy", "seed"])
    weight = np.where(requests.policy == "b", 1, -1) / episodes.item.transform("size") / 2
    signed_ms = requests.delay_ms * weight
    if scenario == "leo_cdn":  # where no policy can change it
        assert differences(found, "cause")["radio"] == (0, 0, 0)
    asked = requests.groupby(["policy", "seed", "item"]).item.transform("size")
    assert requests[CAUSES].sum(axis=1).to_numpy() == pytest.approx(requests.delay_ms, rel=1e-9)
    for name, difference in differences(found, "cause").items():
        assert difference.mean == pytest.approx((requests[f"{name}_ms"] * weight).sum(), abs=1e-9)
    for name, difference in differences(found, "source").items():
        assert difference.mean == pytest.approx(signed_ms[requests.served_from == name].sum())
    for name, difference in differences(found, "time").items():
        assert difference.mean == pytest.approx(signed_ms[requests.step.between(*_numbers(name))].sum())
    for name, difference in differences(found, "popularity").items():
        assert difference.mean == pytest.approx(signed_ms[asked.between(*_numbers(name))].sum())


def _numbers(name):
    numbers = [int(text.replace(",", "")) for text in re.findall(r"\d[\d,]*", name)] or [1]
    return numbers[0], numbers[-1]


def test_policies_that_differ_only_in_their_routing_differ_in_queueing_and_not_in_radio_or_origin():
    class Nearest(Policy):
        @classmethod
        def world_settings(cls, contract):
            return {"caching": "lru", "routing": "nearest"}

        def act(self, view):
            return np.zeros((len(self.contract.agents), self.contract.candidates))

    class Optimal(Nearest):
        knows = "oracle"

        @classmethod
        def world_settings(cls, contract):
            return {"caching": "lru", "routing": "optimal"}

    found = explain("leo_cdn", [Nearest, Optimal], seeds=8, gateway_gbps=5, **SMALL)
    causes = differences(found, "cause")
    assert causes["radio"].mean == causes["origin"].mean == 0
    assert causes["queueing"].high < 0 < causes["path"].low  # it takes longer ways to gateways with shorter queues
    assert differences(found, "source")["ground"].mean == pytest.approx(found.difference_ms.mean, rel=0.05)
    assert "queueing" in found.sentences[1] and "noise" not in found.sentences[0]


def test_a_lapse_is_found_at_its_time_and_by_its_cause():
    class Lapsing(Policy):
        """kmeans, but all make for the pad from step 21 on."""

        knows = "central"

        def __init__(self, contract):
            super().__init__(contract)
            self.usual = load_policy("kmeans", contract)

        def reset(self, seed):
            self.usual.reset(seed)
            self.steps = 0

        def act(self, view):
            self.steps += 1
            return self.usual.act(view) if self.steps <= 20 else np.full(3, self.contract.candidates - 1)

    found = explain("uav_relief", ["kmeans", Lapsing], seeds=8, max_cycles=48, **SMALL)
    stretches = list(differences(found, "time").values())
    assert [one.mean for one in stretches[:5]] == [0] * 5 and all(one.low > 0 for one in stretches[6:])
    for by, planted in (("cause", "drops"), ("source", "out_of_range")):
        assert max(differences(found, by).items(), key=lambda pair: pair[1].mean)[0] == planted


@pytest.mark.parametrize("beam_mbps", [20, 5000])
def test_the_causes_in_uav_relief_are_those_of_the_slower_link(beam_mbps):
    """Over a slow beam a miss waits for the beam. Over a fast one, it waits for the air, as a hit does."""
    world = world_of("uav_relief", beam_mbps=beam_mbps, handover_s=0, origin_ms=10)
    rng = np.random.default_rng(0)
    steps = []
    while not world.done:
        world.step(random_actions(world.contract, rng))
        served = world.outcomes()
        source = np.array(world.source_names)[served.source]
        steps.append(pd.DataFrame({"source": source, "delay": served.delay_ms, **world.causes()._asdict()}))
    requests = pd.concat(steps)
    causes = requests[list(Causes._fields)]
    config = world.config
    assert causes.min().min() >= 0 and causes.sum(axis=1).to_numpy() == pytest.approx(requests.delay)
    by_source = dict(list(requests.groupby("source")))
    assert by_source["device"].radio.to_numpy() == pytest.approx(1000 * config.item_mbit / config.d2d_mbps)
    assert set(by_source["out_of_range"].drops) == {1000 * config.deadline_s}
    assert not by_source["uav"][["path", "transfer", "origin", "drops"]].any(axis=None)
    misses = by_source["satellite"]
    if beam_mbps == 20:
        assert misses.transfer.min() >= 1000 * config.item_mbit / beam_mbps - 1e-6 and not misses.radio.any()
        assert misses.origin.to_numpy() == pytest.approx(10)
    else:
        assert misses.radio.all() and not misses.transfer.any()


def test_places_are_regions_and_crowds():
    world = world_of("leo_cdn")
    world.step(random_actions(world.contract, np.random.default_rng(0)))
    largest = world.ground.weight.argmax()
    assert world.ground.city_names[largest] in world.place_names[world.ground.region[largest]]
    found = explain("uav_relief", "random,kmeans", seeds=8, size_spread=1.5, surge_share=0, **SMALL)
    shares = [part.shares[0] for part in found.parts if part.by == "place"]
    assert len(shares) == 5 and all(larger > smaller for larger, smaller in pairwise(shares))


def test_circumstances_are_those_of_the_step_that_was_served():
    world = world_of("leo_cdn", flash_crowds_per_hour=6, flash_s=120, outage_share=0.3)
    flashes = set()
    while not world.done:
        down = np.sum(~world.working)
        world.step(np.zeros((24, world.contract.candidates)))
        events = world.circumstances().events
        assert events["Gateways down"] == down
        assert events["Flash crowd"] == (len(world.outcomes().item) > world.config.requests_per_slot)
        flashes.add(events["Flash crowd"])
    assert flashes == {0, 1}


def test_the_sentences_name_the_largest_parts_and_say_what_is_noise():
    def part(by, name, *difference_ms):
        return Part(by, name, Estimate(*difference_ms), (0.25, 0.25), (1, 1))

    parts = [
        part("cause", "path", 1, 0.5, 1.5),
        part("cause", "drops", -4, -9, 1),
        part("cause", "queueing", -2, -3, -1),
    ]
    parts.append(part("popularity", "items asked for once", -5, -6, -4))
    assert opening(["a", "b"], Estimate(-5, -11, 1), 50, parts, seeds=10) == [
        "b has 5.00 ms less delay than a, or 10.0%, which is within the noise.",
        "The largest parts of the difference are dropped requests (-4.00 ms, within the noise) "
        "and queueing (-2.00 ms).",
        "By popularity, the largest part is that of items asked for once (-5.00 ms), which draw 25% of the requests.",
    ]
    assert "it takes 8 seeds or more" in opening(["a", "b"], Estimate(-5, -6, -4), 50, parts, seeds=3)[0]
    same = explain("soc_video", {"a": "lru", "b": "lru"}, seeds=1, **SMALL)
    assert same.sentences == ["b and a have the same delay, in every part."]


class OtherDemand(Policy):
    @classmethod
    def world_settings(cls, contract):
        return {"zipf_exponent": 0.1}

    def act(self, view):
        return np.zeros(len(self.contract.agents), int)


class Forgetful(ReliefWorld):
    def metrics(self):
        return super().metrics() | {"delay_ms": 1.0}


@pytest.mark.parametrize(
    ("scenario", "policies", "message"),
    [
        ("leo_coded", "random,tuned_rule", "the objective of leo_coded is cost"),
        ("soc_video", "lru", "needs two policies, .* and got 1"),
        ("soc_video", "lru,bound", "the bound does not count"),
        ("soc_video", "lru,lfu,fifo", "and got 3"),
        ("soc_video", "lru,lru", "list each policy once"),
        ("uav_relief", ["random", OtherDemand], "random and OtherDemand get different requests on seed 0"),
        ("forgetful", "random,kmeans", "its requests have a mean delay of .* but its metrics give 1"),
        ("line", "random,most_asked", r"give its world a method outcomes\(\)"),
    ],
)
def test_what_cannot_be_explained_gets_an_error_and_no_files(tmp_path, registries, scenario, policies, message):
    if scenario == "line":
        satcache_env.load_plugins([ROOT / "examples/my_scenario.py"])
    if scenario == "forgetful":
        satcache_env.register_scenario("forgetful", replace(SCENARIO, name="forgetful", world=Forgetful))
    preset = "default" if scenario == "line" else "tiny"
    with pytest.raises(SatCacheError, match=message):
        explain(scenario, policies, preset=preset, seeds=1, jobs=1, bound=False, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir() if path.name != ".lock"] == []


def test_the_command_gives_the_same_in_two_processes_and_replaces_nothing_unasked(cli, tmp_path):
    line = "uav_relief --preset tiny --policies random,kmeans --seeds 2 --out"
    status, printed, _ = cli("explain", *line.split(), "one", "--jobs", 1)
    assert status == 0 and "kmeans has" in printed and "one/explain.html" in printed
    assert cli("explain", *line.split(), "two", "--jobs", 2)[0] == 0
    assert (tmp_path / "one/explain.csv").read_text() == (tmp_path / "two/explain.csv").read_text()
    assert "bound" in read_results(tmp_path / "one").policies
    assert cli("explain", *line.split(), "one")[0] == 2
    assert cli("benchmark", *line.split(), "one", "--overwrite", "--jobs", 1)[0] == 0
    assert not list(tmp_path.glob("one/explain.*"))  # they would pass for those of the new results


def test_a_replay_is_thinned_and_its_curves_still_cover_every_step(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_MOMENTS", 7)
    options = {"preset": "tiny", "settings": {"max_cycles": 30}}
    figures = figures_in(render("uav_relief", "kmeans", tmp_path / "replay.html", seed=1, **options))
    benchmark("uav_relief", ["kmeans"], seeds=[1], out=tmp_path / "b", record="requests", jobs=1, **options)
    requests = pd.read_parquet(tmp_path / "b/requests.parquet")
    curve = figures["curves"]["data"][0]
    assert curve["x"] == [5, 10, 15, 20, 25, 30] and len(figures["map-0"]["frames"]) == 6
    assert curve["y"] == pytest.approx(requests.groupby((requests.step - 1) // 5).delay_ms.mean().tolist(), abs=0.06)
    part = render("uav_relief", "kmeans", tmp_path / "part.html", first_step=11, frames=3, every=2, **options)
    assert figures_in(part)["curves"]["data"][0]["x"] == [12, 14, 16]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("soc_video", "soc_video has no map to replay"),
        ("uav_relief --policies random,kmeans,busiest", "the number of policies"),
        ("uav_relief --policies kmeans,kmeans", "give one a label"),
        ("uav_relief --size 800", "takes the size of its window"),
        ("uav_relief --first-step 9999", "first_step must be from 1 to"),
    ],
)
def test_a_replay_that_cannot_be_made_gets_an_error(cli, line, message):
    status, _, error = cli("render", *line.split(), "--preset", "tiny", "--out", "replay.html")
    assert status == 2 and message in error


@pytest.mark.slow
def test_a_day_of_leo_cdn_stays_under_20_mb(tmp_path):
    page = render("leo_cdn", "lru,second_hit", tmp_path / "day.html", preset="day")
    steps = figures_in(page)["curves"]["data"][0]["x"]
    assert page.stat().st_size < 20e6 and len(steps) > 100 and steps[0] < 740 and steps[-1] == 2160


def test_a_stored_explanation_and_its_recording_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/8/explanation", tmp_path / "stored")
    results = read_results(folder)
    first, second = results.run["explanation"]["policies"]
    totals = pd.read_csv(folder / "explain.csv").groupby("by").difference_ms.sum()
    assert totals.tolist() == pytest.approx([results.difference(second, first).mean] * 5)
    assert plot(folder, tmp_path / "tail.pdf", kind="tail")[0].read_bytes().startswith(b"%PDF")
