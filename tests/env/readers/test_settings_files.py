import pytest

import satcache_env
from satcache_env import SatCacheError
from satcache_env.readers.settings_file import gather
from satcache_env.scenarios.soc_video.config import Config


def settings_of(path, *pairs):
    chosen = gather(Config, None, path, pairs)
    return satcache_env.task("soc_video", chosen.preset or "default", **chosen.settings).settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", 'preset = "paper"\r\nsegment_mb = 1e-3\r\nvideos = 1e4\r\ntrace = "t.txt"\r\ncolumns.item = "x"'),
        (
            "a.YML",
            "Preset: PAPER\nreward: Team\nsegment_mb: 1e-3  # small\nvideos: 010000\ntrace: t.txt\ncolumns: {item: x}",
        ),
    ],
)
def test_toml_and_yaml_agree_and_paths_are_relative_to_the_file(write, name, content, encoding):
    trace = write("t.txt", "x\n1\n")
    settings = settings_of(write(name, content.encode(encoding)), "users=7")
    assert (
        settings
        == satcache_env.task(
            "soc_video", "paper", segment_mb=0.001, videos=10_000, trace=trace, columns="item=x", users=7
        ).settings
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", "capacity = 1", "did you mean 'capacity_mb'"),
        ("a.yaml", "satellites: 99", "must be at least 1 and at most 64"),
        ("a.yaml", "users: 1\nusers: 2", "set again on line 2"),
        ("a.toml", "users = ", "not valid TOML"),
        ("a.toml", "users = true", "not a switch"),
        ("a.yaml", "- users", "keys with values"),
        ("a.ini", "", "must end in .toml"),
        ("a.yaml", "users: " + "[" * 5000, "limit of 32 levels"),
        ("a.toml", "users = " + "[" * 40 + "]" * 40, "limit of 32 levels"),
        ("a.toml", "#" * (2 << 20), "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_the_cause(write, name, content, message):
    with pytest.raises(SatCacheError, match=message):
        settings_of(write(name, content))
