"""Traces and orbit files in the forms in which the field publishes them."""

import gzip
import json
import warnings
from datetime import datetime

import numpy as np
import pytest
from helpers import ROOT, run, workbook, world_of, zipped

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.readers import containers, limits
from satcache_env.readers.inspection import inspect
from satcache_env.readers.places.kinds import read_cities, read_gateways
from satcache_env.readers.traces.formats import FORMATS
from satcache_env.readers.traces.side_tables import read_items
from satcache_env.readers.traces.trace import read_trace
from satcache_eval import benchmark
from satcache_train import train

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
FORMS = ROOT / "tests/forms"
EXPECTED = json.loads((FORMS / "expected.json").read_text())


def asked(path, **settings):
    trace = satcache_env.task("leo_routing", "tiny", trace=path, **settings).settings.read_trace()
    return trace.item_names.take(trace.items).to_pylist()


@pytest.mark.parametrize("name", EXPECTED)
def test_a_form_gives_its_expected_result_also_compressed_or_with_windows_line_ends(write, name):
    data = (FORMS / name).read_bytes()
    others = [
        gzip.compress(data),
        zipped({"a/b": data}),
        data.replace(b"\n", b"\r\n").decode("latin-1").encode("utf-16"),
    ]
    for content in [data, *others * (not data.startswith(b"PK"))]:
        if "refuse" in EXPECTED[name]:
            with pytest.raises(SatCacheError, match=EXPECTED[name]["refuse"]):
                inspect(write(name, content))
        else:
            assert inspect(write(name, content)).items() >= EXPECTED[name]["inspect"].items()


LOG = 'h - - [01/Feb/2021:{} +0100] "{} /{} HTTP/1.1" 200 5 "http://a/" "Agent (x; y)"\n'
ROWS = {  # each asks for b and then a
    "apache": LOG.format("10:00:09", "GET", "a")
    + LOG.format("10:00:05", "POST", "c")
    + LOG.format("09:00:00", "GET", "b"),
    "gowalla": "0\t2010-10-19T23:55:27Z\t30.2\t-97.7\ta\n0\t2010-10-18T22:17:43Z\t30.2\t-97.7\tb\n",
    "foursquare": "".join(
        f"4\t{item}\t4bf5\tArts & Crafts\t40.7\t-74.0\t-240\t{day} 18:00:09 +0000 2012\n"
        for item, day in (("a", "Tue May 01"), ("b", "Tue Apr 03"))
    ),
    "lastfm": 'u1\t2009-05-04T23:08:57Z\tf1b-1\ta\t\t12" Mix\nu1\t2009-05-04T13:54:10Z\t\tb\t\tSong\n',
    "twitter": "0,b,1,10,7,get,0\n1,c,1,10,7,set,60\n2,a,1,0,7,gets,0\n",
    "lrb": "1 b 500 3 4\n1 a 70 1 2\n",
    "amazon": "a,x,5.0,1400000009\nb,y,1.0,1400000001\n",
}


@pytest.mark.parametrize("name", ROWS)
def test_a_layout_is_recognised_or_named_and_inspect_says_which(write, name):
    path = write("trace", ROWS[name])
    assert [item.strip("/") for item in asked(path, trace_format=name)] == ["b", "a"]
    facts = inspect(path)  # ids this short do not tell Amazon's order from MovieLens's
    assert facts["trace_format"] == name.replace("amazon", "movielens") and "has no header" in facts["warnings"][0]
    assert not any("no header" in text for text in inspect(path, trace_format=name)["warnings"])


def test_the_docs_list_every_layout():
    assert [name for name in FORMATS if f"| `{name}` |" not in (ROOT / "docs/inputs.md").read_text()] == []


@pytest.mark.parametrize(
    ("content", "items", "warning"),
    [
        ("key,op,op_count\na,GET,2\nc,SET,5\nb,GET,1\n", "aab", "1 of 3 rows are operations other than a read"),
        ("item,date_day,date_month,date_year,date_hour\na,1,2,2009,5\nb,1,2,2009,4\nc,30,1,2009,9\n", "cba", None),
        ("item,day\na,30\nb,1\n", "ba", "a day of the month needs month and year"),
        ("item,year,time\na,,2\nb,1999,1\n", "ba", None),
        ("item,time\na,9\nb,\nc,1\n", "cab", "1 row.* have no time"),
        ("item,time\na,Mon Mar  1 09:00:00 2021\nb,Sun Feb 28 23:00:00 2021\n", "ba", None),
        ("id,artist\na,x\nb,x\na,y\n", "aba", None),
        ("time id size\n1 a 50\n2 b 50\n3 a 50\n4 a 50\n", "abaa", None),
        ("item\n" + "\n".join("abcdefghijklmnopqrstu"), "abcdefghijklmnopqrstu", "nearly every request"),
        (zipped({"README": "", "x/links.csv": "", "x/ratings.csv": "item\na"}), "a", "x/ratings.csv was read"),
        (zipped({"t.gz": gzip.compress(b"a\nb"), "__MACOSX/._t.gz": ""}), "ab", None),
        (
            workbook([], [["item", "time"], ["a", datetime(2021, 2, 1)], [7.0, datetime(2021, 1, 2)]], [[1]]),
            "7a",
            "2 sheets",
        ),
        ("item,note\na," + "x" * (limits.LINE_BYTES - 2) + "\nb,\n", "ab", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_nothing_is_guessed_or_dropped_in_silence(write, content, items, warning):
    path = write("trace", content)
    with warnings.catch_warnings(action="error") if warning is None else pytest.warns(SatCacheWarning, match=warning):
        trace = read_trace(path)
    assert "".join(trace.item_names.take(trace.items).to_pylist()) == items


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 7 4\n1 8 5\n2 7 3\n", "cannot tell which column"),  # a user, an item and a rating
        ("<!DOCTYPE html>\n<p>Not found", "web page"),
        (zipped({"a.csv": "1", "b.csv": "2"}), "holds a.csv, b.csv; unpack"),
        (zipped({"xl/workbook.xml": "<"}), "not a sound workbook"),
        (workbook([["item"], [1.2345678901234567e18]]), "line 2: a spreadsheet has rounded"),
        ("item,op_count\na,999999999\n", "limit of 268,435,456 requests"),
        ("key,op,size\na,SET,1\nb,GET,1\nc,GET,-1\n", "line 4: the size '-1'"),
        ("item\n" + "a\n" * 300_000 + "b" * (limits.LINE_BYTES + 1) + "\nc", "line 300002: longer than the limit"),
        (ROWS["apache"] * 400 + "x" * (limits.LINE_BYTES + 1), "line 1201: longer than the limit"),
        (ROWS["apache"] * 400 + "junk\n" * 400, "line 1201: 400 of 1,600 lines are not of the layout apache"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_read_soundly_is_refused(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        read_trace(write("trace", content))


def test_a_log_reads_the_same_whatever_its_blocks(write, monkeypatch):
    lines = (FORMS / "access-log.log").read_text().splitlines()
    path = write("log", "\r\n".join([*lines[:30], "cut off", *lines[30:]]))
    monkeypatch.setattr(containers, "BLOCK_BYTES", 701)
    with pytest.warns(SatCacheWarning, match="skipped 1 line.* the first is line 31"):
        assert asked(path, trace_format="apache") == [line.split()[6] for line in lines]


def test_the_limits_hold_inside_a_zip_and_a_workbook(write, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1 << 20)
    for members in ({"t": "1\n" * (4 << 20)}, {"xl/workbook.xml": "", "xl/sharedStrings.xml": " " * (8 << 20)}):
        with pytest.raises(SatCacheError, match="limit of 500 times"):
            read_trace(write("trace", zipped(members)))


def test_one_zip_gives_both_the_trace_and_its_item_table():
    trace = read_trace(FORMS / "zip.zip")
    with pytest.warns(SatCacheWarning, match="movies.csv was read"):
        assert len(read_items(FORMS / "zip.zip", trace)[0]) == trace.item_count


def test_a_part_of_a_trace_is_the_file_of_those_rows_alone(write):
    rows = [f"i{i % 70},u{i % 13},{(i % 70 % 3 + 1) * 10**6}\n" for i in np.random.default_rng(0).zipf(1.2, 5000)]
    whole, late = (write(name, "item,user,size\n" + "".join(own)) for name, own in (("a", rows), ("b", rows[3000:])))
    for scenario in ("soc_video", "d2d_social", "leo_cdn"):
        assert run(scenario, "lru", trace=whole, trace_part="0.6:1") == run(scenario, "lru", trace=late)
    for part in ("0.6", "0.6:0.2", "0:60", "a:b", 36.6):
        with pytest.raises(SatCacheError, match="two shares from 0 to 1"):
            world_of("soc_video", trace=whole, trace_part=part)


def test_the_warning_about_a_shared_trace_needs_parts_that_overlap(write, tmp_path):
    trace = write("t", "1\n2\n1\n3\n" * 600)
    folder = train(
        "soc_video", "linucb", tmp_path / "run", preset="tiny", steps=3, trace=trace, trace_part="0:0.6"
    ).folder
    for part, shared in (("0.6:1", False), ("0.5:1", True), ("0:0.6", True), (None, True)):
        record = benchmark("soc_video", [folder], preset="tiny", seeds=1, jobs=1, trace=trace, trace_part=part).run
        assert any("same trace" in text for text in record["warnings"]) == shared
    later_half = {"trace": trace, "trace_part": "0.6:1", "trace_limit": 1200}  # rows 720 on; training had up to 1440
    record = benchmark("soc_video", [folder], preset="tiny", seeds=1, jobs=1, **later_half).run
    assert any("same trace" in text for text in record["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= SGP4", "= DSST", "MEAN_ELEMENT_THEORY is DSST"),
        ("= TEME", "= GCRF", "REF_FRAME is GCRF"),
        ("= UTC", "= TAI", "TIME_SYSTEM is TAI"),
        ("2026-04-01T", "2026-367T", "EPOCH is"),
    ],
)
def test_elements_that_are_not_sgp4s_are_refused(write, old, new, message):
    with pytest.raises(SatCacheError, match=message):
        inspect(write("orbits", (FORMS / "omm-kvn.kvn").read_text().replace(old, new)))


def test_an_epoch_may_be_a_day_of_the_year_and_a_value_may_have_a_unit(write):
    text = (FORMS / "omm-kvn.kvn").read_text().replace("2026-04-01T", "2026-091T").replace("= 53.0", "= 53.0 [deg]")
    assert inspect(write("orbits", text))["start"] == inspect(FORMS / "five-decimals.txt")["start"]


def test_a_benchmark_first_says_who_was_left_out_and_that_the_shell_is_sparse():
    with (
        pytest.warns(SatCacheWarning, match="5 are left out: 5 in other shells"),
        pytest.warns(SatCacheWarning, match="too sparse"),
    ):
        satcache_env.make("leo_routing", "tiny", orbits=FORMS / "thin-planes.tle")


@pytest.mark.parametrize(
    ("name", "kept", "planes", "sparse"),
    [
        ("kuiper", 129, 82, True),
        ("globalstar", 24, 8, True),
        ("oneweb", 643, 12, False),
        ("iridium-NEXT", 66, 6, False),
    ],
)
def test_every_satellite_of_a_real_file_is_accounted_for(data, name, kept, planes, sparse):
    facts = inspect(data / f"orbits/{name}.tle")
    assert (facts["in_shell"], len(facts["planes"])) == (kept, planes)
    assert sum(facts["left_out"].values()) == facts["satellites"] - kept
    assert any("too sparse" in text for text in facts["warnings"]) == sparse


def test_one_odd_id_does_not_swap_amazons_columns(write):
    rows = [f"{item},A{user}XYZ123,5.0,140000000{user}\n" for user, item in enumerate(["B000000001"] * 3 + ["odd"])]
    assert asked(write("ratings.csv", "".join(rows))) == ["B000000001"] * 3 + ["odd"]


@pytest.mark.parametrize("rates", [("1,200", "40"), ("1,200", "40.5"), ("1.200", "40,5")])
def test_a_mark_that_may_part_thousands_is_never_read_as_a_decimal_one(write, rates):
    path = write("gateways.csv", "lat;lon;capacity\n10;20;{}\n30;40;{}\n".format(*rates))
    with pytest.raises(SatCacheError, match=r"line 2.*may part thousands"):
        read_gateways(path)


def test_spellings_of_one_language_are_one_region(write):
    path = write("cities.csv", "lat,lon,language\n1,2,Fran\u00e7ais\n3,4,franc\u0327ais\n")
    assert read_cities(path).language.tolist() == ["fran\u00e7ais"] * 2
