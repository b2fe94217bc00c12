"""Every form of orbit file gives the clean file's positions, or a message that names the line."""

import json
import math

import numpy as np
import pytest
from sgp4.exporter import export_omm, export_tle

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.orbits.propagate import EPOCH_JD, period_s, propagate
from satcache_env.orbits.shell import walker
from satcache_env.readers.inspection import inspect
from satcache_env.readers.orbits.elements import read_elements

SATELLITES = walker("star", 2, 4, 86.4, period_s(780), 1).satellites


def summed(line):
    return line[:68] + str((sum(int(mark) for mark in line[:68] if mark.isdigit()) + line[:68].count("-")) % 10)


def tle(name="SAT {}\n", number="{:05}", change=str):
    sets = (
        [summed(change(line[:2] + number.format(i + 1) + line[7:])) for line in export_tle(s)]
        for i, s in enumerate(SATELLITES)
    )
    return "".join(f"{name.format(i)}{one}\n{two}\n" for i, (one, two) in enumerate(sets))


def records(**changes):
    for satellite in SATELLITES:
        satellite.intldesg = "00001A"
    return [export_omm(s, f"SAT {i}") | {"NORAD_CAT_ID": 123456780 + i} | changes for i, s in enumerate(SATELLITES)]


def as_csv(separator=","):
    return "\n".join(separator.join(map(str, row)) for row in [records()[0], *(one.values() for one in records())])


def as_xml():
    segments = ("".join(f"<{key}>{value}</{key}>" for key, value in one.items()) for one in records())
    return f"<?xml version='1.0'?><ndm>{''.join(f'<omm><segment>{one}</segment></omm>' for one in segments)}</ndm>"


FORMS = {
    "named": tle(),
    "unnamed": tle(""),
    "a 0 prefix": tle("0 SAT {}\n"),
    "repeated names": tle("SAT\n"),
    "names that begin like elements": tle("1 SAT {}\n").replace("1 SAT 3", "2 SAT 3"),
    "Alpha-5": tle(number="A{:04}"),
    "unpadded numbers": tle(number="{:5}"),
    "a byte-order mark": tle("").encode("utf-8-sig"),
    "UTF-16 and CRLF": tle().replace("\n", "\r\n").encode("utf-16"),
    "a title, indentation and blank lines": "My satellites\n\n" + tle().replace("\n", "\n\n   "),
    "non-breaking spaces": tle().replace(" ", "\xa0"),
    "no checksum": "\n".join(line[:68] for line in tle().splitlines()),
    "collapsed spaces": "\n".join(" ".join(line.split()) for line in tle().splitlines()),
    "JSON": json.dumps(records()),
    "JSON with quoted numbers": json.dumps([{key: str(value) for key, value in one.items()} for one in records()]),
    "an epoch with Z and no fraction": json.dumps(records(EPOCH="2000-01-01T00:00:00Z")),
    "a spelled epoch": json.dumps(records(EPOCH="1 Jan 2000 00:00:00")),
    "CSV": as_csv(),
    "CSV from a spreadsheet": "Satellites\n" + as_csv(";").replace(".", ",").lower(),
    "XML": as_xml(),
}


def positions(satellites):
    return propagate(satellites, EPOCH_JD, np.array([5000.0]))[0]


@pytest.mark.filterwarnings("ignore:.*titles")
@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_positions_and_planes(write, form):
    path = write("orbits", FORMS[form])
    np.testing.assert_allclose(positions(read_elements(path).satellites), positions(SATELLITES), atol=0.02)
    assert inspect(path)["planes"] == [4, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tle().replace(" 86.4000", " 86.5000", 1), "line 3: the checksum"),
        ("\n".join(tle("").splitlines()[::3]), "line 2: it is of satellite 00002"),
        (tle()[:-70], "ends before the second line"),
        (tle()[:-30], "line 24: .*misshapen"),
        (json.dumps(records(INCLINATION=None)), "entry 1 .*INCLINATION is missing"),
        (json.dumps(records(EPOCH="2000-01-01")), "EPOCH is"),
        (json.dumps(records())[:-5], "not valid JSON"),
        (as_xml()[:-5], "not valid XML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><MEAN_MOTION/>", "entities"),
        ('{"MEAN_MOTION": ' + "[" * 40 + "]" * 40 + "}", "limit of 32 levels"),
        ("hello", "holds no orbits"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_broken_file_names_the_place_and_the_cause(write, content, message):
    with pytest.raises(SatCacheError, match=message):
        read_elements(write("orbits", content))


def test_a_repeated_satellite_keeps_its_newest_elements(write):
    newer = records(EPOCH="2000-01-02T00:00:00", INCLINATION=50)[:1]
    for entries in (newer + records(), records() + newer):
        with pytest.warns(SatCacheWarning, match="1 repeated"):
            satellites = read_elements(write("orbits", json.dumps(entries))).satellites
        assert len(satellites) == 8 and math.degrees(satellites[0].inclo) == pytest.approx(50)


def test_decayed_satellites_and_far_epochs_are_reported(write):
    decayed = records(NORAD_CAT_ID=1, MEAN_MOTION=16.4, BSTAR=0.5, EPOCH="1999-12-20T00:00:00")[:1]
    facts = inspect(
        write("orbits", json.dumps(records() + decayed + records(NORAD_CAT_ID=2, EPOCH="1999-01-01T00:00:00")[:1]))
    )
    assert (facts["satellites"], facts["planes"]) == (10, [4, 4])
    assert "decayed" in facts["warnings"][0] and "over 30 days" in facts["warnings"][1]
