"""The logs of servers and CDNs, public traces, tar archives, and reading only the first rows."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, run, tarred, workbook, zipped

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.readers import containers, limits, start
from satcache_env.readers.inspection import inspect
from satcache_env.readers.traces.trace import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
CLF = '{}h - - [{}/2021:10:00:00 +0100] "GET /{} HTTP/1.1" {} 5\n'
SQUID = "{}.0 5 h TCP_MISS/{} 9 GET http://a/{} - DIRECT/b text/html\n"
W3C = "#Software: x\n#Fields: date time cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n"


def asked(path, columns=None, rows=None):
    trace = read_trace(path, columns, None, None, rows)
    return trace.item_names.take(trace.items).to_pylist()


def lines_of(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parquet_of(**columns):
    data = io.BytesIO()
    pq.write_table(pa.table(columns), data, row_group_size=7)
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "items", "warning"),
    [
        ("url,request_time\na,0.9\nb,0.1\nc,0.5\n", "a b c", "'request_time' was taken as a duration"),
        ("uri,remote_addr,request_time\na,h,9\nb,h,0\n", "a b", "duration"),
        ("url,request_time\na,1600000009\nb,1600000001\n", "b a", None),
        ("url,status\na,200\nb,404\nc,304\nd,503\n", "a c", "2 of 4 rows have a status of 400 or above"),
        ("item,status\na,404\nb,active\n", "a b", None),
        ("url,method\na,GET\nb,POST\n", "a", "other than a read"),
        (
            lines_of(
                *({"time_local": "01/Feb/2021:10:00:00 +0100", "request": f"{op} /a HTTP/2.0"} for op in ("GET", "PUT"))
            ),
            "/a",
            "other than a read",
        ),
        (
            SQUID.format(1, 200, "x?") * 2 + SQUID.format(2, 404, "y") + SQUID.format(3, 200, "z"),
            "http://a/x?#1 http://a/x?#2 http://a/z",
            "stripped the query from 2",
        ),
        (
            "".join(CLF.format(host, "01/Feb", "a", 200) for host in ("x:80 ", "y:80 ", "X:443 ")),
            "x/a y/a x/a",
            "vhost",
        ),
        (CLF.format("x:80 ", "01/Feb", "a", 200), "/a", "vhost"),
        (
            f"{W3C}2021-01-01 10:00:09 GET /a v=1 200 -\n{W3C}2021-01-01 10:00:01 GET /b - 200 5\n",
            "/b /a",
            "differ only in 'cs-uri-query'",
        ),
        ("1,web,0,Read,8,512,1\n2,web,1,Read,8,512,1\n3,web,1,Write,9,512,1\n", "web,0/8 web,1/8", "msr"),
        ('1, web ,0,Read,8,5,1\n2,"web","0",Read,8,5,1\n3,web,1,Read,8,5,1\n', "web,0/8 web,0/8 web,1/8", "msr"),
        (
            "hashed_host_path\turi_query\tcontent_type\tresponse_size\ttime_firstbyte\n-7\t\timage/png\t9\t1E-4\n",
            "-7",
            None,
        ),
        (parquet_of(key=[b"\xff\x00", b"a", b"\xff\x00"]), "ff00 61 ff00", None),
        (parquet_of(key=pa.array([b"\xff\x01", b"\xfe\x01"], pa.binary(2))), "ff01 fe01", None),
        (parquet_of(request=[{"uri": "/a", "method": "GET"}, {"uri": "/b", "method": "GET"}]), "/a /b", None),
        (json.dumps({"id": "export", "requests": [{"url": "a"}, {"url": "b"}]}, indent=1), "a b", None),
        ('{\n "item": "a"\n}\n{\n "item": "b"\n}\n', "a b", None),
        (lines_of({"item": {"$oid": "a"}}, {"item": {"$oid": "b"}}), "a b", None),
        (workbook([["item"], [1234567890123456], [1234567890123450]]), "1234567890123456 1234567890123450", None),
        (workbook([["item", "time"], ["a", 1600000000000020], ["b", 1600000000000010]]), "b a", None),
        (
            "".join(f"12345678901234{i}0\n" for i in range(5)),
            " ".join(f"12345678901234{i}0" for i in range(5)),
            "rounded",
        ),
        ("<http://a/b>\n<http://a/c>\n", "<http://a/b> <http://a/c>", None),
        (tarred({"x/links.csv": b"1", "x/trace.gz": gzip.compress(b"a\nb")}), "a b", "x/trace.gz was read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_log_gives_these_requests_and_says_what_it_did(write, content, items, warning):
    path = write("trace", content)
    assert asked(path) == items.split()
    found = inspect(path)["warnings"]
    assert found == [] if warning is None else any(warning in text for text in found)


@pytest.mark.parametrize(
    ("content", "sizes"),
    [
        ("0,a,1,0,7,get,0\n1,a,1,500,7,set,60\n2,b,1,30,7,get,0\n3,b,1,900,7,set,60\n", [500, 30]),
        ("key,op,size,op_count\na,GET,0,1\na,SET,70,1\n", [70]),
        ("timestamp,cacheKey,objectSize,responseSize\n1,a,-1,40\n2,b,900,20\n", [40, 900]),
    ],
    ids=["twitter", "cachelib", "meta_cdn"],
)
def test_an_item_gets_its_size_from_its_write_or_its_response(write, content, sizes):
    assert read_trace(write("trace", content)).sizes.tolist() == sizes


def test_msrs_times_are_in_units_of_100_ns(write):
    path = write("t", "128170533742094952,a,0,Read,1,512,1\n128170533772094952,a,0,Read,1,512,1\n")
    assert inspect(path)["span_s"] == pytest.approx(3)


def test_netflixs_film_holds_across_blocks(write, monkeypatch):
    monkeypatch.setattr(containers, "BLOCK_BYTES", 50)
    path = write("t", "7:\n" + "1,3,2005-01-02\n" * 9 + "8:\n" + "2,5,2005-01-01\n" * 9)
    assert asked(path) == ["8"] * 9 + ["7"] * 9


def test_columns_reaches_nested_fields(write):
    records = [{"a": {"b": {"path": item, "at": time}}, "c": {"at": 0}} for item, time in (("x", 2), ("y", 1))]
    for path in (write("j", lines_of(*records)), write("p", parquet_of(**pd.DataFrame(records).to_dict("list")))):
        assert asked(path, "item=path,time=a.b.at") == ["y", "x"]
        with pytest.raises(SatCacheError, match=r"both 'a.b.at' and 'c.at' could be the time"):
            asked(path, "item=path,time=at")


def header_of(size, kind=tarfile.REGTYPE):
    info = tarfile.TarInfo("trace")
    info.size = size
    info.type = kind
    return info.tobuf(tarfile.GNU_FORMAT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLF.format("", "28/Feb", "a", 200) + CLF.format("", "31/Feb", "b", 200),
            "line 2: cannot read the time '31/Feb",
        ),
        (CLF.format("", "29/Feb", "a", 200), "line 1: cannot read the time '29/Feb"),
        (CLF.format("", "01/Feb", "a", 404), "all its rows have a status of 400"),
        ("#Fields: cs-uri-stem c-ip\n/a h\n#Fields: c-ip cs-uri-stem\nh /a\n", "line 3: the log's fields change"),
        (workbook([["item"], [1234567890123450], [1234567890123460]]), "line 2: a spreadsheet has rounded"),
        ('{"item": 1}\n{"item": 2\n{"item": 3}\n', "line 2: not JSON"),
        (tarred({"a.csv": b"1", "b.csv": b"2"}), "holds a.csv, b.csv; unpack"),
        (tarred({"a": b"1\n" * 5000})[:4000], "not a sound tar archive"),
        (gzip.compress(tarred({"a": b"1\n"}))[:-8] + b"\0" * 8, "CRC check failed"),
        (tarred({"a.tar": tarred({"a": b"1\n"})}), "holds another archive"),
        (zipped({"a.tar": tarred({"a": b"1\n"})}), "holds another archive"),
        (gzip.compress(header_of(5 << 30)), "limit of 4,096 MiB.*trace_limit=N"),
        (gzip.compress(header_of(1 << 30)), "limit of 500 times"),
        (gzip.compress(header_of(1 << 30, tarfile.GNUTYPE_LONGNAME) + b"a" * (4 << 20)), "header over the limit"),
        (gzip.compress(header_of(0) * (limits.MEMBERS + 1)), "limit of 20,000 files"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",  # gzip writes the time into its own
)
def test_a_log_or_an_archive_that_is_not_sound_is_refused(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        read_trace(write("trace", content))


@pytest.mark.parametrize("name", ["five-decimals.txt", "omm-kvn.kvn"])
def test_elements_of_ephemeris_type_4_are_refused(write, name):
    text = (ROOT / "tests/forms" / name).read_text()
    if name.endswith("kvn"):
        text = text.replace("EPHEMERIS_TYPE", "OTHER").replace("\nINCLINATION", "\nEPHEMERIS_TYPE = 4\nINCLINATION")
    else:
        line = next(line for line in text.splitlines() if line.startswith("1 "))
        text = text.replace(line, f"{line[:62]}4{line[63:68]}{(int(line[68]) + 4) % 10}")
    with pytest.raises(SatCacheError, match="ephemeris type 4 are for SGP4-XP"):
        inspect(write("orbits", text))


IDS = [str(1000 + i * i % 97) for i in range(3000)]
ROWS = "".join(f"{item},{i}\n" for i, item in enumerate(IDS))
TRACES = {
    "csv": f"A title\nitem,time\n{ROWS}broken".encode(),
    "untidy": ("item,time\n" + ROWS.replace("\n", "\r\n\r\n,\r\n# note\r\n")).encode(),
    "quoted": ("item\r" + "".join(f'"{item}"\r' for item in IDS)).encode(),
    "utf-16": f"item,time\n{ROWS}".encode("utf-16"),
    "ids": "\n".join(IDS).encode(),
    "lrb": "".join(f"{i} {item} 500\n" for i, item in enumerate(IDS)).encode(),
    "json lines": lines_of(*({"item": item, "a": {"b": "é"}} for item in IDS)).encode() + b"{broken",
    "json array": json.dumps([{"item": item} for item in IDS]).encode(),
    "indented json": json.dumps([{"item": item} for item in IDS], indent=1).encode(),
    "oracleGeneral": b"".join(struct.pack("<IQIq", i, int(item), 1, -1) for i, item in enumerate(IDS)),
}
PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress]
PACKINGS += [lambda data: zipped({"t": data}), lambda data: gzip.compress(tarred({"README": b"x", "t": data}))]


@pytest.mark.parametrize("form", TRACES)
def test_trace_limit_gives_the_first_rows_of_a_file_that_is_over_the_limit(write, monkeypatch, form):
    monkeypatch.setattr(containers, "BLOCK_BYTES", 500)
    monkeypatch.setattr(start, "HEAD_BYTES", 500)
    monkeypatch.setattr("satcache_env.readers.tables.logs.HEAD_BYTES", 500)
    monkeypatch.setattr(limits, "TABLE_BYTES", len(TRACES[form]) // 2)
    for number, pack in enumerate(PACKINGS):
        path = write(f"trace{number}", pack(TRACES[form]))
        assert [asked(path, rows=rows) for rows in (1, 300)] == [IDS[:1], IDS[:300]]
    with pytest.raises(SatCacheError, match="trace_limit=N"):
        asked(path)


@pytest.mark.parametrize("rows", [1, 8, 2999, 3000, 10**9])
def test_trace_limit_may_reach_or_pass_the_end(write, rows):
    forms = [TRACES[form] for form in ("ids", "lrb", "json array", "oracleGeneral", "untidy")]
    for number, content in enumerate([*forms, parquet_of(item=IDS), gzip.compress(parquet_of(item=IDS))]):
        assert asked(write(f"trace{number}", content), rows=rows) == IDS[:rows]


def test_the_start_of_a_large_file_in_a_tar_archive_is_read_without_passing_it(write, monkeypatch):
    monkeypatch.setattr(containers, "PASSED_BYTES", 1000)
    monkeypatch.setattr(containers, "BLOCK_BYTES", 1 << 16)
    cut_off = header_of(5 << 30) + b"1\n2\n" * 100_000
    with pytest.warns(SatCacheWarning, match="any files behind trace were not looked at"):
        assert asked(write("t", cut_off), rows=3) == ["1", "2", "1"]


def test_a_scenario_with_trace_limit_is_that_of_a_file_of_those_rows(write):
    whole, first = write("a", f"item,time\n{ROWS}"), write("b", "item\n" + "\n".join(IDS[:2000]))
    for part in (None, "0.5:1"):
        assert run("soc_video", "lru", trace=whole, trace_limit=2000, trace_part=part) == run(
            "soc_video", "lru", trace=first, trace_part=part
        )
