"""Only a user's successful request counts, different content is different items, and what is said of a file is true."""

import re

import pytest
from helpers import ROOT
from test_logs import asked, lines_of, parquet_of

from satcache_env import SatCacheError
from satcache_env.readers.inspection import inspect
from satcache_env.readers.traces.formats import FORMATS
from satcache_env.readers.traces.trace import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
FORMS = ROOT / "tests/field_forms"
CLF = 'h - - [01/Feb/2021:10:00:00 +0100] "{}" {} 5\n'


@pytest.mark.parametrize(
    ("content", "items", "warning"),
    [
        ("url,Response\na,200\nb,404\n", "a", "400 or above"),
        ("url,code\na,200.0\nb,503.0\nc,\n", "a|c", "400 or above"),
        ("url,status\na,200 OK\nb,404 Not Found\nc,999\n", "a", "HTTP does not know"),
        ("url,status,status_code\na,HIT,200\nb,MISS,404\n", "a", "400 or above"),
        ("item,code\na,404\nb,512\n", "a|b", None),
        ("item,response\na,yes\nb,no\nc,404\n", "a|b|c", None),
        (CLF.format("-", 408) * 9 + CLF.format('GET /a\\"b HTTP/1.1', 200), '/a\\"b', "9 of 10 rows"),
        ("1.0 5 h NONE/400 9 - error:x - HIER_NONE/- -\n" * 9 + "2.0 5 h TCP_MISS/200 9 GET a - -\n", "a", "9 of 10"),
        ("item,size\na,1\nb,2\nTotal,3\n", "a|b", "are totals"),
        ("time,item,size\n1,a,1\nGrand total,-,1\n", "a", "are totals"),
        ("item\ntotal\na\ntotal\n", "total|a|total", None),
        (lines_of(*({"ClientRequestURI": "/a", "WorkerSubrequest": one} for one in (True, False))), "/a", "no user's"),
        (lines_of(*({"remote_addr": "h", "uri": "/i", "request": f"GET /{x} HTTP/1.1"} for x in "ab")), "/a|/b", None),
        (lines_of({"remote_addr": "h", "uri": "/i"}), "/i", "after rewrites"),
        ("url,range\na,bytes=0-9\na,bytes=10-19\na,bytes=0-\na,\n", "a bytes=0-9|a bytes=10-19|a|a", "range of bytes"),
        ("url,content_range,status\na,bytes 0-9/99,206\na,bytes 0-9/99,200\n", "a bytes=0-9|a", "range of bytes"),
        ("url,range_start,range_end\na,0.0,9.0\na,-,-\na,,\n", "a bytes=0-9|a|a", "range of bytes"),
        (
            lines_of(*({"request": {"uri": "a", "headers": {"Range": one}}} for one in (["bytes=5-"], []))),
            "a bytes=5-|a",
            "range of bytes",
        ),
        ("item,range\na,near\n", "a", None),
        ("url,status\na,206\n", "a", "no column says which"),
        ("0,a,1,9,7,GET,0,\n1,b,1,9,7,get,0,,\n", "a|b", "read as twitter"),
        ("key,ttl\na,60\n", "a", "TTLs are ignored"),
        ("key,ttl\na,0\n", "a", None),
        ("item,count\na,2\nb,1\n", "a|a|b", "as many requests"),
        ("item,hits\na,2\n", "a", "columns=count=hits"),
        ("7 2 0 0\n8 1 0 1\n3 2 0 2\n", "7|8|8|3|4", "read as arc"),
        (parquet_of(cs_uri_stem=["/a", "/b", "/a"], cs_Host=list("xxy"), sc_status=[200, 404, 200]), "x/a|y/a", "400"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_trace_gives_these_requests_and_says_what_it_did(write, content, items, warning):
    path = write("trace", content)
    assert asked(path) == items.split("|")
    found = inspect(path)["warnings"]
    assert found == [] if warning is None else any(warning in text for text in found)


def test_a_range_has_its_own_size_and_not_its_files(write):
    text = "1 REST.GET.OBJECT a 900 0 99\n2 REST.DELETE.OBJECT a\n3 REST.GET.OBJECT a 900 100 899\n"
    assert read_trace(write("trace", text)).sizes.tolist() == [100, 800]


def test_the_ttls_of_twitters_layout_are_said_to_be_ignored():
    assert any("TTLs are ignored" in text for text in inspect(FORMS / "late-reads.csv")["warnings"])


def test_every_role_of_a_layout_has_its_place():
    for name, layout in FORMATS.items():
        if layout.places:
            assert len(layout.places.split()) == len(re.compile(layout.line + layout.heading).groupindex), name


@pytest.mark.parametrize(
    "content",
    [
        (FORMS / "column-numbers.csv").read_text(),
        (ROOT / "tests/forms/squid.log").read_text(),
        "u\t2009-05-04T23:08:57Z\tf-1\ta\t\tx\nv\t2009-05-04T13:54:10Z\tf-1\tb\t\ty\n",
        "4\ta\t4b\tArts\t40.7\t-74.0\t-240\tTue May 01 18:00:09 +0000 2012\n" * 2,
    ],
    ids=["twitter", "squid", "lastfm", "foursquare"],
)
def test_the_column_numbers_that_inspect_gives_read_the_same_trace(write, content):
    path = write("trace", content)
    facts = inspect(path)
    again = inspect(path, columns=",".join(f"{role}={place}" for role, place in facts["columns"].items()))
    assert all(again.get(key) == facts.get(key) for key in ("requests", "users", "first_items", "items_mb", "span_s"))


def test_what_could_be_read_in_two_ways_is_refused_until_the_user_says_which():
    for name, kind in (("time-id-size.csv", "trace"), ("three-numbers.txt", "gateways")):
        with pytest.raises(SatCacheError, match=r"cannot tell which column.*columns="):
            inspect(FORMS / name, kind)
    assert inspect(FORMS / "time-id-size.csv", trace_format="tragen")["items"] == 15
    assert inspect(FORMS / "three-numbers.txt", "gateways", columns="latitude,longitude")["count"] == 14
    with pytest.raises(SatCacheError, match="Earth-fixed x, y and z; convert"):
        inspect(FORMS / "earth-fixed.txt", "gateways")


def test_geonames_with_a_header_gives_its_towns_alone(write):
    path = write("cities.csv", "name,lat,lon,feature class,population\nLand,1,2,A,900\nTown,3,4,P,50\n")
    assert (inspect(path, "cities")["population"], inspect(path, "gateways")["count"]) == (50, 2)


def test_satellites_with_one_number_and_no_names_are_told_apart_and_true_repeats_are_not(write):
    lines = "".join(re.findall(r"(?m)^[12] .*\n", (FORMS / "one-number.tle").read_text()))
    facts = inspect(write("orbits.tle", lines * 2))
    assert facts["planes"] == [6, 6, 6, 6] and any("24 repeated" in text for text in facts["warnings"])
