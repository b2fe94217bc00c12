"""Every form of trace gives the clean file's requests, or a message that names the line and the mend."""

import bz2
import gzip
import io
import json
import lzma
import warnings
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from helpers import run, world_of

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.readers import limits
from satcache_env.readers.inspection import inspect
from satcache_env.readers.traces.side_tables import read_friends, read_items, read_users
from satcache_env.readers.traces.trace import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")

T = 1_774_000_000  # 20 March 2026
ROWS = [(1, 30, T + 86_400 * 15), (2, 10, T), (1, 20, T + 5), (3, 10, T + 5), (2, 30, T + 90_000)]  # user, item, time
IN_ORDER = ["10", "20", "10", "30", "30"]


def text(row="{u},{i},{t}", head="user,item,time\n", time=str):
    return head + "".join(row.format(u=u, i=i, t=time(t)) + "\n" for u, i, t in ROWS)


def dated(form):
    return text('{u},{i},"{t}"', time=lambda t: datetime.fromtimestamp(t, UTC).strftime(form))


def parquet():
    users, items, times = zip(*ROWS, strict=True)
    data = io.BytesIO()
    pyarrow.parquet.write_table(
        pa.table({"user": users, "obj_id": items, "ts": pa.array(times, pa.timestamp("s"))}), data
    )
    return data.getvalue()


ORACLE = np.array([(t, i, 1, -1) for _, i, t in ROWS], "<u4,<u8,<u4,<i8").tobytes()
FORMS = {
    "CSV": text(),
    "TSV": text().replace(",", "\t"),
    "semicolons and decimal commas": text("{u};{i};{t},25", "user;item;time\n"),
    "spaces": text(" {u}   {i} {t} ", "user item  time\n"),
    "double colons": text().replace(",", "::"),
    "JSON Lines": text('{{"user": {u}, "key": "{i}", "ts": {t}}}', ""),
    "a JSON array": json.dumps([{"item": i, "time": t} for _, i, t in ROWS], indent=1),
    "Parquet": parquet(),
    "one id a line": "\n".join(IN_ORDER),
    "one id a line, with a header": "video_id\n" + "\n".join(IN_ORDER),
    "u.data": text("{u}\t{i}\t4\t{t}", ""),
    "u.data from a spreadsheet": text("{u};{i};4,5;{t}", ""),
    "ratings.dat": text("{u}::{i}::4::{t}", ""),
    "time and item, with no header": text("{t},{i}", ""),
    "oracleGeneral": ORACLE,
    "gzip": gzip.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "zstd": pa.compress(ORACLE, "zstd", asbytes=True),
    "other names": text(head="UserID, Movie ID ,TIMESTAMP (s)\n"),
    "a # header": text(head="# user,url,ts\n"),
    "titles": text(head="Requests by item, March\n,,\n\nuser,item,time\n"),
    "empty rows and a comment": text().replace("\n2", "\n\n,,\n  \n# more\n2") + "\n,,\n",
    "quotes and padding": text('"{u}", "{i}" , {t} ', '"user","item","time"\n'),
    "empty last columns": text("{u},{i},{t},,", "user,item,time,,\n"),
    "a byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text().encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-be"),
    "Latin-1": text("café{u},{i},{t}").encode("latin-1"),
    "GB18030": text("用户{u},{i},{t}").encode("gb18030"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "ms": text(time=lambda t: t * 10**3),
    "ns": text(time=lambda t: t * 10**9 + 1),
    "thousands": text('{u},{i},"{t}"', time="{:,}".format),
    "ISO dates": dated("%Y-%m-%dT%H:%M:%SZ"),
    "day first": dated("%d.%m.%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "month names": dated("%b %d, %Y %H:%M:%S +0000"),
    "a date beside a time": dated('%Y/%m/%d","%H:%M:%S').replace("time", "date,time"),
}


def asked(path, *options):
    trace = read_trace(path, *options)
    return trace.item_names.take(trace.items).to_pylist()


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_files_requests(write, form):
    assert asked(write("trace", FORMS[form])) == IN_ORDER


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (text(head="who,what,when\n"), "item=what,time=when"),
        (text(head="who,what,when\n"), "user,item,time"),
        (text(head=""), "-,item,time"),
        (text(head=""), "item=2,time=3"),
        (text(head="用户,物品,时间\n").encode("gb18030"), "item=物品,time=时间"),
        (text(head="user,item,when\n"), "time=when"),
    ],
)
def test_the_columns_setting_names_them_otherwise(write, content, columns):
    assert asked(write("trace", content), columns) == IN_ORDER


@pytest.mark.parametrize("row", ["{}", "5,{}", '{{"item": {}}}'])
def test_ids_are_text(write, row):
    ids = ["7", "18446744073709551615", "18446744073709551614", "7"] + ["007", "http://a/b?c=1"] * ("{{" not in row)
    assert asked(write("trace", "time,item\n" * ("5" in row) + "\n".join(map(row.format, ids)))) == ids


def test_ids_that_look_alike_and_empty_columns_are_reported(write):
    with (
        pytest.warns(SatCacheWarning, match="1 item id.* only in case"),
        pytest.warns(SatCacheWarning, match="'time' is empty"),
    ):
        assert asked(write("trace", "item,time\nAb,\nab,\n")) == ["Ab", "ab"]


def test_the_date_order_setting_settles_what_could_be_swapped(write):
    path = write("trace", "item,date\na,01/02/2026\nb,02/01/2026\n")
    assert (asked(path, None, "dmy"), asked(path, None, "mdy")) == (["b", "a"], ["a", "b"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("item,time\n", "no rows"),
        (text(head=""), "line 1: cannot tell which column.*columns="),
        (text(head="a,b,c\n"), "cannot tell which column"),
        (text(head="item,item,time\n"), "two columns"),
        (text() + "\n1,2\n", "line 8: 2 column"),
        (text() + "\n1,,5\n", "line 8: the item is empty"),
        (text() + "1,2,soon\n", "line 7: cannot read the time 'soon'"),
        (text() + f"1,2,{T}000\n", "line 7: .*units are mixed"),
        (text() + f"Total,,{400 * T}\n", "line 7: .*is a total"),
        (text() + f"1,1.23457E+18,{T}\n", "line 7: a spreadsheet has rounded"),
        ('item,note\na,"x\nb,y\nc,z"\n', "line 2: a quote is not closed"),
        ("item\na\nitem\nb\n", "line 3: the header appears again"),
        ("item,date\na,01/02/2026\n", "line 2: .*could be swapped.*date_order"),
        ("item,date\na,13/02/2026\nb,02/13/2026\n", "line 3: cannot read the time"),
        ("item,size\na,-1\n", "line 2: the size '-1'"),
        ("item,lat,lon\na,95,0\n", "line 2: the latitude '95'"),
        ('{"item": 1}\n{"item": \n', "line 2: not JSON"),
        (gzip.compress(text().encode())[:-9], "cannot read"),
        (ORACLE[:-1], "cut off"),
        (parquet()[:-20], "not sound Parquet"),
        (b"PK\3\4\0\0", "workbook"),
        ("item\n" + "a" * (3 << 20), "line 2: longer than the limit of 1 MiB"),
        ('{"item": ' + "[" * 5000, "limit of 32 levels"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_broken_or_ambiguous_file_names_the_line_and_the_cause(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        read_trace(write("trace", content))


def test_a_file_that_unpacks_past_a_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1 << 20)
    with pytest.raises(SatCacheError, match="limit of 500 times"):
        read_trace(write("trace", gzip.compress(b"1\n" * (2 << 20))))
    with write("large", b"").open("wb") as file, pytest.raises(SatCacheError, match="limit of 4,096 MiB"):
        file.truncate(5 << 30)
        read_trace(file.name)


def test_odd_sizes_each_have_a_rule_and_a_count(write):
    path = write("trace", "item,size_mb\na,0\nb,1\nb,2\nc,30\nb,2\nc,30\na,0\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        world = world_of("soc_video", trace=path)
    said = " ".join(str(warning.message) for warning in caught)
    for rule in (
        "1 item(s) have size 0",
        "1 item(s) have more than one size",
        "1 item(s) are larger than",
        "has 1 slots",
    ):
        assert rule in said
    assert world.caches.size.tolist() == [1, 4, 60]
    assert run("soc_video", "lru", "single", trace=path, trace_sizes=True, capacity_mb=12)[
        "hit_ratio"
    ] == pytest.approx(3 / 7)


@pytest.mark.parametrize(
    ("first", "span"), [(0, 2), (-900, 2049), (T, 2**22 + 1), (T * 10**9, 2**52), (T * 10**9, 2**60)]
)
def test_rows_come_in_the_order_of_pythons_stable_sort(write, first, span):
    rng = np.random.default_rng(span)
    times = first + rng.choice([0, span - 1, *rng.integers(span, size=300)], 2000)
    rows = list(zip(times.tolist(), map(str, rng.integers(400, size=2000)), strict=True))
    trace = read_trace(write("trace", "time,item\n" + "".join(f"{time},{item}\n" for time, item in rows)))
    expected = [item for _, item in sorted(rows, key=lambda row: row[0])]
    assert trace.item_names.take(trace.items).to_pylist() == expected
    assert trace.item_names.to_pylist() == list(dict.fromkeys(expected))


def test_users_keep_their_coordinates_or_a_seeded_place(write):
    placed = write("placed", "user,item,lat,lon\n" + "ann,1,48,11\nbob,2,-33,151\ncy,3,48.001,11\n" * 60)
    assert world_of("leo_coded", "default", trace=placed).audience.places_deg.tolist() == [
        [48, 11],
        [-33, 151],
        [48.001, 11],
    ]
    ann, bob, cy = world_of("soc_video", trace=placed).audience.places
    assert ann @ cy > 0.9999 > ann @ bob
    ann, bob, cy = world_of("d2d_social", trace=placed).audience.crowd.positions
    assert np.linalg.norm(ann - cy) < 1 < np.linalg.norm(ann - bob)
    access = world_of("leo_routing", trace=placed).schedule.access[:30].reshape(-1, 3)
    assert (access[:, 0] == access[:, 2]).all() and (access[:, 0] != access[:, 1]).all()

    world = world_of("d2d_social", trace=write("unplaced", "user,item\n" + "ann,1\nbob,2\n" * 60))
    before = world.audience.crowd.positions.copy()
    world.step(np.ones(world.observations.shape[:2]))
    assert before.shape == (2, 2) and (world.audience.crowd.positions == before).all()


def test_inspect_says_how_a_trace_was_read_and_fits_its_exponent(write, cli):
    facts = inspect(write("trace", FORMS["ms"]))
    assert (facts["requests"], facts["items"], facts["users"], facts["time_unit"], facts["span_s"]) == (
        5,
        3,
        3,
        "ms",
        15 * 86_400,
    )
    zipf = write("zipf", "\n".join(map(str, np.random.default_rng(0).choice(500, 50_000, p=mandelbrot_zipf(500, 0.9)))))
    assert json.loads(cli("inspect", zipf, "--json")[1])["zipf_exponent"] == pytest.approx(0.9, abs=0.02)
    assert "warning: " in cli("inspect", write("titled", FORMS["titles"]))[1]


def test_inspect_says_when_seconds_may_be_a_spreadsheets_days(write):
    [warning] = inspect(write("days", "time,item\n45364.5,a\n45366.25,b\n"))["warnings"]
    assert "a spreadsheet's days" in warning
    assert not inspect(write("seconds", "time,item\n0.5,a\n45366.25,b\n"))["warnings"]


@pytest.mark.parametrize(
    "content",
    [
        'movieId,title,genres\n10,"A, B",Drama|War\n20,C,Drama\n99,D,Drama\n',
        "10::A, B::Drama|War\n20::C::drama\n",
        "".join(f"{i}|Café|01-Jan-1995||http://x|1|{war}{'|0' * 17}\n" for i, war in ((10, 1), (20, 0))).encode(
            "latin-1"
        ),
    ],
)
def test_item_tables_are_matched_by_id(write, content):
    with pytest.warns(SatCacheWarning, match="1 of 3 items of the trace are not in it"):
        genres, _ = read_items(write("items", content), read_trace(write("trace", text())))
    assert genres.tolist() == [[0.5, 0.5, 0], [1, 0, 0], [0, 0, 1]]


def test_user_tables_and_friends_are_matched_by_id(write):
    trace = read_trace(write("trace", text()))  # its users appear in the order 2, 1, 3
    for content in ("1|20|M|poet|0\n2|40|F|cook|0\n", "User;Gender;Age;Job\n1;m;20;poet\n2;f;40;cook\n"):
        assert read_users(write("users", content), trace).tolist() == [[0, 0.4, 0], [1, 0.2, 1], [0.5] * 3]
    for content in ("1 2\n3 1\n3 9\n", "friend,user\n2,1\n1,3\n"):
        assert read_friends(write("friends", content), trace).tolist() == [[1, 0], [2, 1]]
    with pytest.raises(SatCacheError, match="none of its ids"):
        read_friends(write("friends", "8 9\n"), trace)
    tables = {
        key: write(key, content)
        for key, content in (("trace", text()), ("user_table", "user,age\n1,20\n"), ("friends", "1 2\n"))
    }
    assert run("d2d_social", "csvp", requests_per_slot=1, warmup_share=0, **tables)["requests"] == 5
