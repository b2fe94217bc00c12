"""Tables of gateways, cities and PoPs in the forms in which researchers have them."""

import csv
import gzip
import json
import warnings

import numpy as np
import pytest
from helpers import ROOT, tarred, world_of, zipped

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.geography.places import CITIES_FILE
from satcache_env.readers import limits
from satcache_env.readers.inspection import inspect
from satcache_env.readers.places.kinds import read_cities, read_gateways, read_places

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
FORMS = ROOT / "tests/field_forms"
EXPECTED = json.loads((FORMS / "expected.json").read_text())
TWO = [[-33.5, 151.25], [10.75, -20.5]]


def said(warning):
    """A warning that matches, or none at all."""
    return warnings.catch_warnings(action="error") if warning is None else pytest.warns(SatCacheWarning, match=warning)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_form_is_recognised_and_gives_its_expected_result_also_when_packed(write, name):
    expected = dict(EXPECTED[name])
    kind = expected.pop("setting")
    data = (FORMS / name).read_bytes()
    contents = [data]
    if not name.endswith(".gz"):
        contents += [gzip.compress(tarred({"./README": b"x", "./d/f": data})), zipped({"f": data})]
        contents += [data.decode().replace("\n", "\r\n").encode("utf-16")]
    for content in contents:
        facts = inspect(write("file", content))
        facts.setdefault("count", facts.get("requests"))
        assert facts["kind"] == kind
        for key, value in expected.items():
            assert facts[key] == (pytest.approx(value, abs=1e-3) if isinstance(value, float) else value), key


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon\n33.5 S,151.25 E\n10.75 n,20.5 w",
        "lat;lon\nS33,5;E151,25\nN 10,75;W 20,5",
        "lat,lon\n33°30'00\"S,151°15'00\"E\n10°45'00\"N,20°30'00\"W",
        "lat,lon\n-33 30 0,151 15 0\n10 45 0,-20 30 0",
        "lat,lon\n33:30:00 South,151:15:00 East\n10:45 North,20:30 West",
        "lat,lon\n33°30.0′S,151°15.0′E\n10.75°,−20.5°",
        "lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,lon_dir\n33,29,60,S,151,15,E\n10,45,0,N,20,30,W",
        "lat,,lon,\n33.5,S,151.25,E\n10.75,N,20.5,W",
        "N/S,E/W,lat,lon\nSouth,East,33.5,151.25\nNorth,West,10.75,20.5",
        "lat,lon,hemisphere\n-33.5,151.25,Southern\n10.75,-20.5,Northern",
        "lat,lon,coast\n-33.5,151.25,W\n10.75,-20.5,E",
        "Latitude (°S),longitude_w\n33.5,-151.25\n-10.75,20.5",
        "Latitude (N/S),Longitude (degrees west)\n-33.5,208.75\n10.75,20.5",
        "Lat (south negative),Lon (+E -W)\n-33.5,151.25\n10.75,-20.5",
        "lat_rad,lon_rad\n" + "\n".join(f"{a},{b}" for a, b in np.radians(TWO)),
        "GW Latitude (WGS84),GW Longitude (WGS84)\n-33.5,151.25\n10.75,-20.5",
        "纬度,经度\n-33.5,151.25\n10.75,-20.5",
        '{"at":{"lat":0,"lon":0},"sites":[{"at":{"lat":-33.5,"lon":151.25}},{"at":{"lat":10.75,"lon":-20.5}}]}',
        '{"about":{"a":1},"sites":{"A":{"lat":-33.5,"lon":151.25},"B":{"lat":10.75,"lon":-20.5}}}',
        '[{"land":"a","sites":[{"lat":-33.5,"lon":151.25}]},{"land":"b","sites":[{"lat":10.75,"lon":-20.5}]}]',
        '{"type":"Feature","geometry":{"coordinates":[151.25,-33.5]}}\n'
        '{"type":"Feature","geometry":{"coordinates":[[-20.5,10.75,3]]},"properties":null}',
        '<gpx xmlns="urn:x"><wpt lat="-33.5" lon="151.25"/><wpt lat="10.75" lon="-20.5"><name>b</name></wpt></gpx>',
        "<POPs><POP1><Latitude>-33.5</Latitude><Longitude>151.25</Longitude></POP1>"
        "<POP2><Latitude>10.75</Latitude><Longitude>-20.5</Longitude></POP2></POPs>",
        zipped(
            {
                "icon.png": "",
                "doc.kml": "<kml><Placemark><LookAt><latitude>1</latitude></LookAt><Point><coordinates>\n151.25,-33.5"
                "</coordinates></Point></Placemark><Placemark><MultiGeometry><Point><coordinates>-20.5, 10.75, 9"
                "</coordinates></Point></MultiGeometry></Placemark></kml>",
            }
        ),
    ],
    ids=lambda content: str(content)[:24],
)
def test_every_spelling_gives_the_same_two_places_with_no_warning(write, content):
    with said(None):
        assert read_gateways(write("places", content)).places_deg == pytest.approx(np.array(TWO))


def test_a_minus_before_zero_degrees_counts(write):
    assert read_places(write("a", "lat,lon\n-0°30′,0°15′W")).tolist() == [[-0.5, -0.25]]
    assert read_places(write("b", "lat,lat_min,lon\n-0,30,1")).tolist() == [[-0.5, 1]]


@pytest.mark.parametrize(
    ("header", "gbps"),
    [
        *[("capacity", 2), ("Capacity (Tbps)", 2000), ("Capacity [Mb/s]", 0.002), ("bandwidth_gbps", 2)],
        *[("Capacity (GB/s)", 16), ("CAPACITY (GBPS)", 2), ("rate_kbps", 2e-6), ("capacity_bps", 2e-9)],
        *[("Throughput in Mbit/s", 0.002), ("capacityMbps", 0.002), ("CAPACITYTBPS", 2000), ("capacity (Tbit)", 2000)],
        *[("capacity (MiB/s)", 16 * 2**20 / 1e9), ("Capacity (terabits per second)", 2000), ("downlink_mbps", 0.002)],
    ],
)
def test_a_capacity_is_in_the_unit_of_its_header(write, header, gbps):
    with said(None):
        assert read_gateways(write("g", f"lat,lon,{header}\n1,2,2")).rate_gbps == pytest.approx([gbps])


def test_a_capacity_may_have_its_unit_beside_it_or_be_missing(write):
    rates = read_gateways(write("a", "lat,lon,capacity,unit\n1,2,2,Tbps\n1,2,500,Mb/s\n1,2,n/a,")).rate_gbps
    assert rates == pytest.approx([2000, 0.5, np.nan], nan_ok=True)
    site = '<s><lat>1</lat><lon>2</lon><capacity unit="Tbps">3</capacity></s>'
    assert read_gateways(write("b", f"<all>{site}</all>")).rate_gbps.tolist() == [3000]


@pytest.mark.parametrize(
    ("headers", "people", "warning"),
    [
        ("Population (thousands),a", 2000, None),
        ("pop_millions,a", 2e6, None),
        ("Population ('000s),a", 2000, None),
        ("人口(万人),a", 2e4, None),
        ("Population (2000),a", 2, None),
        ("2020 population,a", 2, None),
        ("pop2010,pop2023", 3, "that of 'pop2023', not of 'pop2010'"),
        ("Population (2020),Population (2010)", 2, "not of"),
        ("POP_MIN,POP_MAX", 3, "not of 'POP_MIN'"),
        ("Population (per km2),a", 2, "no unit that is known"),
        ("Einwohner,pop_density", 1, "all cities count alike.*'Einwohner'"),
    ],
)
def test_a_population_is_found_and_scaled_or_a_warning_says_why_not(write, headers, people, warning):
    with said(warning):
        assert read_cities(write("c", f"lat,lon,{headers}\n1,2,2,3")).population.tolist() == [people]


ROWS = "a,1.5,2,10\nb,3,4,20\nc,5,6,40\n"


@pytest.mark.parametrize(
    ("last", "count", "warning"),
    [
        ("Total,,,70", 3, "1 of 4 rows are totals"),
        ("GRAND TOTAL,9.5,12,70", 3, "totals"),
        ("Europe total,0,0,30", 3, "totals"),
        ("Average,3.2,4,23", 3, "totals"),
        (",9.5,12,70", 3, "totals"),
        ("Insgesamt,0,0,70", 3, "totals"),
        ("d,7,8,70", 4, "as much as all others"),
        ("Sumy,7,8,9", 4, None),
        ("d,,8,9", 3, "1 of 4 rows have no position"),
    ],
)
@pytest.mark.parametrize("read", [read_cities, read_gateways])
def test_a_row_that_is_no_place_is_left_out(write, read, last, count, warning):
    amount = "population" if read is read_cities else "capacity"
    with said(warning):
        assert len(read(write("t", f"site,lat,lon,{amount}\n{ROWS}{last}")).places_deg) == count


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon\n1,2\n33°75′N,2", "line 3: the minutes or seconds"),
        ("lat,lon\n-33 N,2", "both negative and north"),
        ("lat,lon\n33 E,2 N", "line 2: cannot read the latitude '33 E'"),
        ("lat,lon\n95°N,2", "line 2: the latitude is not a number from -90 to 90"),
        ("lat (rad),lon (rad)\n48,2", "the latitude '48' is not a number from -1.57"),
        ("lat (microdegrees),lon\n48,2", "neither degrees nor radians"),
        ("lat,NS,lon\n1,N,2\n3,,4", "line 3: the hemisphere of the latitude is ''; write N or S"),
        ("lat,lon,Capacity (MHz)\n1,2,3", "not one of bits or bytes a second"),
        ("lat,lon,up_gbps,down_gbps\n1,2,3,4", "both 'up_gbps' and 'down_gbps' could be the capacity"),
        ("gw_lat,gw_lon,pop_lat,pop_lon\n1,2,3,4", "could be the latitude"),
        ("lat,lon\nn/a,n/a", "has no places, as all its rows have no position"),
        ("a,1,2\nb,3,4", "cannot tell which column is the latitude.*columns=latitude="),
        ("0,Oslo,59.9\n" + "1,Town,1.5,2.5,0\n" * 8, r"line 1: 3 column\(s\) where 5"),
        ('0,"Oslo\nnorth",59.9,10.7,0\n' + "1,Town,1.5,2.5,0\n" * 8, "line 1: a quote is not closed"),
        ('{"a":[{"lat":1,"lon":2}],"b":[{"lat":1,"lon":2}]}', "several lists, a, b"),
        ('[{"position":[1,2]},{"position":[3,4]}]', "cannot tell which column is the latitude"),
        ('{"type":"FeatureCollection","crs":{"name":"EPSG:3857"},"features":[]}', "export it in WGS 84"),
        ('{"type":"FeatureCollection","features":[]}', "no rows of data"),
        ('{"sites": [\n{"lat":1,"lon":2},\n{"lat":1 "lon":2}]}', "line 3: not JSON"),
        ('{"a":' * 40 + "1" + "}" * 40, "limit of 32 levels"),
        ("<kml>" + "<Folder>" * 40 + "</Folder>" * 40 + "</kml>", "limit of 32 levels"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><kml>&b;</kml>', "defines XML entities"),
        ("<kml><Placemark></kml>", "not valid XML"),
    ],
    ids=lambda value: value[:24],
)
def test_places_that_cannot_be_read_soundly_are_refused(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        read_gateways(write("places", content))


def test_a_map_past_the_limits_is_refused(write, monkeypatch):
    kml = gzip.compress(b"<kml>" + b"<a/>" * 1000 + b"</kml>")
    monkeypatch.setattr(limits, "XML_PARTS", 500)
    with pytest.raises(SatCacheError, match="limit of 500 elements"):
        read_places(write("a", kml))
    for limit, content in (("XML_MAP_BYTES", kml), ("JSON_MAP_BYTES", '{"a":1}' + " " * 2000)):
        monkeypatch.setattr(limits, limit, 1000)
        with pytest.raises(SatCacheError, match="holds more than the limit"):
            read_places(write(limit, content))


def test_kml_gives_its_data_and_leaves_out_lines(write):
    point = "<Point><coordinates>2,1</coordinates></Point>"
    data = '<ExtendedData><Data name="capacity_tbps"><value>3</value></Data></ExtendedData>'
    line = "<LineString><coordinates>1,1 2,2</coordinates></LineString>"
    with said("1 of 2 rows are not one point"):
        found = read_gateways(
            write("k", f"<kml><Placemark>{data}{point}</Placemark><Placemark>{line}</Placemark></kml>")
        )
    assert (found.places_deg.tolist(), found.rate_gbps.tolist()) == ([[1, 2]], [3000])


def test_of_several_lists_the_setting_takes_the_one_of_its_name(write):
    path = write("network", '{"gateways":[{"lat":1,"lon":2}],"pops":[{"lat":3,"lon":4}]}')
    with said("2 lists, of which pops was read"):
        assert (read_gateways(path).places_deg.tolist(), read_places(path).tolist()) == ([[1, 2]], [[3, 4]])


def test_geonames_has_plain_quotes_and_a_town_called_total(write):
    row = '{}\t{}\tx\t"y\t1.5\t2\tP\tPPL\tFR\t\t\t\t\t\t{}\t\t5\tUTC\t2020-01-01\n'
    cities = read_cities(write("g", row.format(1, '"Big', 10) + row.format(2, "Total", 20) + row.format(3, 'a"', 40)))
    assert (cities.population.tolist(), cities.country.tolist()) == ([10, 20, 40], ["FR"] * 3)


def test_columns_picks_those_of_places_by_name_number_or_nested_field(write):
    nested = write("n", '[{"at":[151.25,-33.5],"link":{"up":3}},{"at":[-20.5,10.75],"link":{"up":4}}]')
    found = read_gateways(nested, "latitude=at.1,longitude=at.0,capacity=up")
    assert (found.places_deg.tolist(), found.rate_gbps.tolist()) == (TWO, [3, 4])
    assert read_places(write("h", "a,151.25,-33.5\nb,-20.5,10.75"), "-,longitude,latitude").tolist() == TWO


def test_one_setting_columns_serves_the_trace_and_every_table(write):
    gateways = write("g", "n,e,r\n10,20,7\n-30,140,9")
    pops = write("p", "p,q\n5,6")
    with said(None):
        alone = world_of("leo_cdn", gateways=gateways, columns="latitude=n,longitude=e,capacity=r")
    assert alone.scene.ground.gateways_deg.tolist() == [[10, 20], [-30, 140]]
    columns = "item=what,gateways.latitude=n,gateways.longitude=e,capacity=r,pops.latitude=1,pops.longitude=2"
    trace = write("t", "what\n" + "a\nb\n" * 900)
    settings = satcache_env.task("leo_cdn", "tiny", gateways=gateways, pops=pops, trace=trace, columns=columns).settings
    assert [settings.columns_of(table) for table in ("trace", "gateways", "pops", "cities")] == [
        *("item=what", "latitude=n,longitude=e,capacity=r", "latitude=1,longitude=2", None)
    ]
    for columns, message in (("latitude=n", "name the table"), ("latitud=n", "did you mean"), ("gw.lat=n", "table")):
        with pytest.raises(SatCacheError, match=message):
            world_of("leo_cdn", gateways=gateways, pops=pops, columns=columns)


def test_inspect_gives_the_sums_and_the_columns_of_places(write, cli):
    path = write("t", "id,name,lat,lon,Capacity (Tbps),owner\n1,a,10,20,1,x\n2,b,30,-40,,y")
    facts = json.loads(cli("inspect", path, "--json")[1])
    assert facts.items() >= {"kind": "gateways", "count": 2, "mean_latitude": 20, "mean_longitude": -10}.items()
    assert (facts["capacity_gbps"], facts["without_capacity"]) == (1000, 1)
    assert set(facts["unused_columns"]) == {"id", "name", "owner"}
    assert "pops" in cli("inspect", path, "--as", "pops")[1]
    with pytest.raises(SatCacheError, match="did you mean 'cities'"):
        inspect(path, "citys")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((FORMS / "blank-population.csv").read_text(), "is a table of places"),
        ((FORMS / "latitude-degree.csv").read_text(), "is a table of places"),
        ("<constellation>\n<shell1>\n<altitude>550</altitude>\n</shell1>\n</constellation>\n", "is XML"),
    ],
    ids=["cities", "stations", "constellation"],
)
def test_another_kind_of_file_is_no_trace(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        inspect(write("file", content), "trace")


def test_real_tables_read_as_plain_python_reads_them(data):
    for path in (CITIES_FILE, data / "orbits/gateways.csv", data / "starlink/pops.csv", data / "starlink/towns.csv"):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        places = [[float(row[key]) for key in row if key[:3] in ("lat", "lon")] for row in rows]
        with said(None):
            assert read_places(path).tolist() == places
            if "population" in rows[0]:
                assert read_cities(path).population.tolist() == [float(row["population"]) for row in rows]
