"""Recorded transitions are the episode itself."""

import re
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import ROOT

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import benchmark, read_transitions


def recorded(folder, scenario="leo_cdn", policies=("tuned_rule",), record="transitions", **arguments):
    return benchmark(
        scenario, policies, preset="tiny", seeds=2, jobs=1, bound=False, out=folder, record=record, **arguments
    )


@pytest.mark.parametrize(
    ("scenario", "policy", "settings"),
    [
        *((scenario, "tuned_rule", {}) for scenario in satcache_env.SCENARIOS),
        ("leo_cdn", "gossip_rule", {"vary": {"capacity_items": "6:20"}, "reward": "own"}),
        ("soc_video", "mappo", {"reward": "difference"}),
    ],
)
def test_replaying_the_actions_gives_the_recorded_rewards_and_observations(
    tmp_path, monkeypatch, scenario, policy, settings
):
    monkeypatch.setattr("satcache_eval.transitions.BATCH_BYTES", 30_000)
    results = recorded(tmp_path, scenario, ["random", policy], "transitions,steps", settings=settings)
    own = results.run["policies"][policy].get("changed_settings", {})
    env = satcache_env.make(scenario, "tiny", **settings | own)
    names = env.possible_agents
    observations, _ = env.reset(seed=1)
    for batch in read_transitions(tmp_path, len(names), policy=policy, seed=1):
        assert (batch.steps == env.world.cycle).all() and batch.agents.tolist() == list(range(len(names)))
        assert batch.feature_names == env.feature_names
        np.testing.assert_array_equal(batch.observations.reshape(len(names), -1), list(observations.values()))
        observations, rewards, _, truncations, _ = env.step(dict(zip(names, batch.actions, strict=True)))
        assert batch.rewards.tolist() == list(rewards.values())
        assert batch.truncations.tolist() == list(truncations.values())
        np.testing.assert_array_equal(batch.next_observations.reshape(len(names), -1), list(observations.values()))
    assert not env.agents and env.metrics()[results.run["objective"]] == results.values(policy)[1]


def test_a_share_of_the_agents_is_a_part_of_the_whole_in_batches_of_any_size(tmp_path, cli):
    recorded(tmp_path / "all")
    words = "benchmark leo_cdn --preset tiny --policies tuned_rule --seeds 2 --jobs 1 --no-bound --record transitions"
    assert cli(*words.split(), "--record-share", 0.25, "--out", tmp_path / "some")[0] == 0
    chosen = []
    for seed in range(2):
        (whole,) = read_transitions(tmp_path / "all", 10**6, seed=seed)
        batches = list(read_transitions(tmp_path / "some/transitions.parquet", 100, seed=seed))
        assert [len(batch.rewards) for batch in batches] == [100, 100, 100, 60]
        chosen.append(set(batches[0].agents))
        kept = np.isin(whole.agents, batches[0].agents)
        for field in whole._fields[:8]:
            np.testing.assert_array_equal(
                np.concatenate([getattr(one, field) for one in batches]), getattr(whole, field)[kept]
            )
    assert len(chosen[0]) == 6 and chosen[0] != chosen[1]


def test_mistakes_and_damage_are_named(tmp_path):
    for share in (0, 1.5, "half", float("nan")):
        with pytest.raises(SatCacheError, match="record_share must be above 0"):
            recorded(tmp_path, record_share=share)
    with pytest.raises(SatCacheError, match="record those too"):
        recorded(tmp_path, record="steps", record_share=0.5)
    with pytest.raises(SatCacheError, match="--record transitions"):
        read_transitions(tmp_path)
    with pytest.warns(SatCacheWarning, match="lru caches by caching=lru, and not by its actions"):
        recorded(tmp_path, policies=["lru"])
    with pytest.raises(SatCacheError, match="no episode with policy 'lfu'"):
        list(read_transitions(tmp_path, policy="lfu"))
    file = tmp_path / "transitions.parquet"
    table = pq.read_table(file)
    pq.write_table(table.filter(table["step"].to_numpy() != 7), tmp_path / "edited.parquet")
    pq.write_table(table.replace_schema_metadata({"format_version": "2"}), tmp_path / "later.parquet")
    file.write_bytes(file.read_bytes()[:-100])
    for name, cause in (("edited", "was edited"), ("later", "upgrade SatCache"), ("transitions", "is damaged")):
        with pytest.raises(SatCacheError, match=cause):
            list(read_transitions(tmp_path / f"{name}.parquet"))


def test_a_file_that_another_program_wrote_again_in_other_groups_reads_the_same(tmp_path):
    recorded(tmp_path)
    table = pq.read_table(tmp_path / "transitions.parquet")
    pq.write_table(table, tmp_path / "again.parquet", row_group_size=1000)
    np.testing.assert_equal(list(read_transitions(tmp_path / "again.parquet")), list(read_transitions(tmp_path)))


@pytest.mark.slow
def test_the_example_clones_the_rule(tmp_path):
    benchmark(
        "leo_cdn",
        ["tuned_rule"],
        preset="tiny",
        first_seed=100,
        seeds=20,
        bound=False,
        out=tmp_path,
        record="transitions",
    )
    command = [sys.executable, ROOT / "examples/clone_a_rule.py", tmp_path, "--updates", "3000"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert abs(float(re.search(r"or (\S+)%", printed)[1])) < 5
