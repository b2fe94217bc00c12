"""Seeded properties: a parser gives a result or a clear error."""

from contextlib import suppress

import pytest
import test_orbit_files
import test_traces
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_settings_files import settings_of

from satcache_env import SatCacheError
from satcache_env.readers.inspection import inspect

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
many = settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
PIECES = st.sampled_from(
    [*(bytes([mark]) for mark in b',;\t "\n\r:#-.e09{}[]=\0\xff'), b"", b"nan", b"1e999", b"9" * 30, "é".encode()]
)


@st.composite
def spoiled(draw, samples):
    sample = draw(st.sampled_from(samples))
    data = sample if isinstance(sample, bytes) else sample.encode()
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(PIECES) + data[start + draw(st.integers(0, 6)) :]
    return data


@pytest.mark.parametrize("forms", [test_traces.FORMS, test_orbit_files.FORMS], ids=["traces", "orbits"])
@many
@given(st.data())
def test_a_spoiled_file_gives_a_result_or_one_clear_line(tmp_path_factory, forms, data):
    path = tmp_path_factory.mktemp("spoiled") / "file"
    path.write_bytes(data.draw(spoiled(list(forms.values()))))
    try:
        facts = inspect(path)
    except SatCacheError as error:
        assert str(path) in str(error)
    else:
        assert facts.get("requests") or facts["satellites"]


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("a.toml", 'users = 5\nreward = "own"\n[agent]\nnoise = 1e-3\n'),
        ("a.yaml", "users: 5\nmax_hops: none\nagent: {noise: 1}\n"),
    ],
)
@many
@given(st.data())
def test_a_spoiled_settings_file_gives_settings_or_a_clear_error(write, name, sample, data):
    with suppress(SatCacheError):
        assert settings_of(write(name, data.draw(spoiled([sample])))).users >= 1
