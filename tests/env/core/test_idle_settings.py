"""No setting is accepted in silence and then ignored."""

import warnings
import zlib
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from helpers import random_actions, read_sweep

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_train import train

SHORT = {"leo_routing": {"requests": 1500, "table_period_s": 400}}
NEEDS_A_FILE = {
    "columns": ["item=item", "item=user"],
    "date_order": ["dmy"],
    "trace_format": ["movielens"],
    "trace_part": ["0.5:1"],
    "trace_limit": [300],
}
BY_HAND = {"ground_stations": ["-30,20"], "candidates": [6], "max_cycles": [5], "requests": [700]}
BY_HAND |= {"reward": ["own", "paper", "difference"], "hidden_features": ["cached", "stored", "saving"]}
BY_HAND |= {"broadcasts": ["loads"], "caching": ["sieve"], "countries": ["CN,IN"], "shells": ["53:24/4@6000"]}
BY_HAND |= {"features": [], "demand": [], "metrics": []}  # these need a plug-in, and other files test them
BY_HAND |= {"vary": []}  # test_vary.py tests it
BY_HAND |= {"message_rounds": []}  # it limits a policy, and test_locality.py tests it
CASES = [
    (scenario, preset, traced)
    for scenario in satcache_env.SCENARIOS
    for preset, traced in (("tiny", False), ("paper", False), ("tiny", True))
    if preset in satcache_env.registry.find(scenario).presets and (not traced or scenario != "uav_d2d")
]


def other_values(key, field, value):
    """Other values of a setting, the mildest first. A threshold, such as a time-out, may need a large change."""
    kinds = (field.annotation, *get_args(field.annotation))
    if key in NEEDS_A_FILE | BY_HAND:
        return [other for other in (NEEDS_A_FILE | BY_HAND)[key] if other != value]
    if choices := [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]:
        return [choice for choice in choices if choice != value]
    if isinstance(value, bool):
        return [not value]
    values = [value * 2, value / 2, value + 1, value / 20, value * 20] if value else [1, 0.5, 3, 50, 1000]
    return [other for other in (map(round, values) if int in kinds else values) if other != value]


def outcome(scenario, preset, settings, seeds=1):
    """A checksum of an episode's observations, rewards and metrics, and the warnings that it gave."""
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        world = satcache_env.task(scenario, preset, **settings).world()
    rng, total = np.random.default_rng(0), 0
    for seed in range(seeds):
        world.reset(seed)
        while not world.done:
            actions = random_actions(world.contract, rng)
            actions = actions * rng.random() if world.contract.action == "shares" else actions  # or all are whole
            total = zlib.crc32(world.step(actions), zlib.crc32(world.observations, total))
        total = zlib.crc32(str(world.metrics()).encode(), total)
    return total, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("scenario", "preset", "traced"), CASES)
def test_each_setting_changes_something_or_warns(write, scenario, preset, traced):
    base, rng = dict(SHORT.get(scenario, {"max_cycles": 8})), np.random.default_rng(0)
    if traced:
        requests = zip(rng.zipf(1.2, 3000) % 90, rng.integers(23, size=3000), strict=True)
        rows = (f"{item},{user},5,{time}\n" for time, (item, user) in enumerate(requests))
        base["trace"] = write("t.csv", "item,user,rating,time\n" + "".join(rows))
    settings = satcache_env.task(scenario, preset, **base).settings

    def silent(keys, base, seeds):
        usual, _ = outcome(scenario, preset, base, seeds)
        for key in keys:
            ignored = False
            for value in other_values(key, type(settings).model_fields[key], getattr(settings, key)):
                try:
                    changed, warned = outcome(scenario, preset, base | {key: value}, seeds)
                except SatCacheError:
                    continue
                assert f"{key}={value} has no effect:" not in warned or changed == usual, f"{key} does have an effect"
                if not (ignored := f"setting {key}=" not in warned and changed == usual):
                    break
            yield from [key] * ignored

    doubtful = list(silent(sorted(type(settings).model_fields.keys() - settings.file_keys()), base, seeds=1))
    longer = base | {"max_cycles": 60}  # some settings matter only where two users happen to meet
    assert not doubtful or list(silent(doubtful, longer, seeds=10)) == []


@pytest.mark.parametrize(
    ("scenario", "preset", "key", "value"),
    [("leo_coded", "paper", "altitude_km", 900), ("leo_coded", "tiny", "capacity_share", 0.5)],
)
def test_the_warning_names_the_setting_and_the_cause(scenario, preset, key, value):
    with pytest.warns(SatCacheWarning, match=f"{key}={value} has no effect: (with view=fixed|capacity_blocks is set)"):
        satcache_env.make(scenario, preset, **{key: value})


def test_a_value_that_a_file_replaces_warns_but_stored_settings_do_not(write):
    trace = write("t.csv", "item,size\na,1000000\nb,3000000\n")
    with pytest.warns(SatCacheWarning, match="max_video_s=30 has no effect"):
        task = satcache_env.task("soc_video", "tiny", trace=trace, max_video_s=30)
    with warnings.catch_warnings(action="error"):
        assert satcache_env.task("soc_video", "tiny", **task.settings.model_dump(mode="json")) == task


@pytest.mark.parametrize(
    ("setting", "user", "other"), [("tile=3", "starcdn", "lru"), ("softness_ms=50", "lru", "tuned_rule")]
)
def test_a_setting_that_a_policys_own_world_uses_gets_no_warning(cli, write, setting, user, other):
    def warns(*policies):
        short = "--preset", "tiny", "--set", setting, "--policies", ",".join(policies)
        said = [cli("benchmark", "leo_cdn", *short, "--seeds", 1, "--jobs", 1)[2]]
        said += [cli("render", "leo_cdn", *short, "--frames", 1, "--out", "a.png", "--overwrite")[2]]
        grid = f"scenario = 'leo_cdn'\npreset = 'tiny'\npolicies = {list(policies)}\nsettings.{setting}"
        with warnings.catch_warnings(record=True, action="always") as caught:
            read_sweep(write("grid.toml", grid))
        said += [" ".join(str(one.message) for one in caught)]
        return [f"{setting} has no effect" in text for text in said]

    assert warns(user, other) == [False] * 3 and warns(other) == [True] * 3


def test_nor_does_one_that_a_learners_own_world_uses_or_a_cutoff_that_the_orbits_cross(tmp_path):
    with warnings.catch_warnings(action="error", category=SatCacheWarning):
        train("leo_cdn", "linucb", tmp_path, preset="tiny", steps=1, softness_ms=50)
        satcache_env.task("leo_cdn", inclination_deg=80, polar_cutoff_deg=60)
