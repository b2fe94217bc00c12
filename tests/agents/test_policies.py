"""The policy interface: what a policy may read, and how users name one."""

import copy
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, read_sweep, run, world_of, world_settings

from satcache_agents import Policy, View, checkpoint, load_policy, register_policy
from satcache_agents.registry import BASELINES, LEARNERS
from satcache_agents.resolve import default_policies
from satcache_env import SatCacheError
from satcache_eval import benchmark


def ships(learner, scenario):
    return learner != "maddpg_flat" and (ROOT / "checkpoints" / scenario / "default" / learner).is_dir()


LOCAL = [
    (scenario, name)
    for name, entry in (BASELINES | LEARNERS).items()
    for scenario in entry.scenarios
    if (
        entry.load(scenario).knows == "local" if name in BASELINES else entry.knows == "local" and ships(name, scenario)
    )
]


def test_the_list_says_what_each_learner_knows():
    assert {name: entry.knows for name, entry in LEARNERS.items()} == {
        name: entry.load().knows for name, entry in LEARNERS.items()
    }


def spliced(own, others):
    """A world in which the first agent's inputs are those of `own`, and everyone else's those of `others`."""
    world = SimpleNamespace(contract=own.contract)
    world.observations = np.concatenate([own.observations[:1], others.observations[1:]])
    world.infos = {key: np.concatenate([own.infos[key][:1], others.infos[key][1:]]) for key in own.infos}
    if hasattr(own, "requests"):
        mine, theirs = own.requests, others.requests
        start = np.append(0, theirs.start[1:] - theirs.start[1] + mine.start[1])
        rest = [np.append(a[: mine.start[1]], b[theirs.start[1] :]) for a, b in zip(mine[1:], theirs[1:], strict=True)]
        world.requests = type(mine)(start, *rest)
    return world


@pytest.mark.parametrize(("scenario", "name"), LOCAL)
def test_a_local_agents_action_depends_on_its_own_inputs_alone(scenario, name):
    changes = world_settings(name, world_of(scenario).contract)
    own, others = (world_of(scenario, seed=seed, **changes) for seed in (1, 2))
    policies = [load_policy(name, own.contract) for _ in range(3)]
    for policy in policies:
        policy.reset(0)
    differed = False
    for _ in range(25):
        worlds = (own, others, spliced(own, others))
        mine, theirs, mixed = (np.array(p.act(View(w, "local")), float) for p, w in zip(policies, worlds, strict=True))
        np.testing.assert_allclose(mixed[0], mine[0], atol=1e-6)
        differed |= not np.array_equal(own.observations[1:], others.observations[1:])
        own.step(mine)
        others.step(theirs)
    assert differed


@pytest.mark.parametrize(("knows", "reads"), [("local", "central"), ("local", "oracle"), ("central", "oracle")])
def test_a_policy_cannot_read_more_than_it_declares(knows, reads):
    class Peeks(Policy):
        def act(self, view):
            return getattr(view, reads)

    Peeks.knows = knows
    with pytest.raises(SatCacheError, match=f"declare knows = '{reads}'"):
        run("soc_video", Peeks)


def test_the_central_view_has_no_way_to_true_popularity():
    assert set(vars(View(world_of("soc_video"), "central").central)) == {"held", "describe", "relations", "rates"}


def test_the_ten_line_example_beats_lru():
    example = ROOT / "examples/my_policy.py"
    assert len(example.read_text().splitlines()) <= 10
    assert run("soc_video", f"{example}:Popular")["delay_ms"] < run("soc_video", "lru")["delay_ms"]


def test_a_plain_function_for_each_agent_is_a_policy_too(write):
    path = write("keep.py", "def make(contract):\n    return lambda observation, info: info['valid']\n")
    assert run("soc_video", f"{path}:make")["hit_ratio"] > 0


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lruu", "did you mean 'lru'"),
        ("runs/none", "does not exist"),
        ("none.py:make", "does not exist"),
        ("no_such_module:make", "cannot import"),
        (f"{ROOT}/examples/my_policy.py:make", "it defines Popular"),
        (f"{ROOT}/examples", "holds no checkpoint"),
        ("maddpg_flat", "train one with"),
    ],
)
def test_a_wrong_name_says_what_to_do(spec, message):
    with pytest.raises(SatCacheError, match=message):
        load_policy(spec, world_of("soc_video").contract)


def test_a_checkpoint_for_other_features_is_refused():
    contract = copy.copy(world_of("soc_video").contract)
    object.__setattr__(contract, "feature_names", (*contract.feature_names[:-1], "novel"))
    with pytest.raises(SatCacheError, match=r"other features.*novel"):
        load_policy("maddpg", contract)


@pytest.mark.parametrize(
    "about", sorted((ROOT / "checkpoints").glob("*/*/*/checkpoint.json")), ids=lambda path: "-".join(path.parts[-4:-1])
)
def test_shipped_checkpoints_are_small_documented_and_found(about):
    scenario, preset, agent = about.parts[-4:-1]
    contract = world_of(scenario, preset).contract
    assert checkpoint.shipped(agent, contract) == about.parent
    if agent in default_policies(contract):  # the others are of an earlier model, and in no table
        shorter_episodes = {"max_cycles": 900} if preset == "varied" else {}
        assert checkpoint.trained_with(about.parent, contract) == shorter_episodes
        command = f"satcache train {scenario} --preset {preset} --agent {agent}"
        assert command in (about.parents[3] / "README.md").read_text()
    else:
        assert scenario == "leo_cdn" and checkpoint.read_about(about.parent).get("revision", 1) == 1
    assert sum(path.stat().st_size for path in about.parent.iterdir()) < 1e6


def test_a_name_that_could_mean_two_things_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/stored/1/maddpg", "maddpg")
    (tmp_path / "lru").mkdir()  # which holds no policy
    small = {"preset": "tiny", "seeds": 1, "jobs": 1, "bound": False}
    with pytest.raises(SatCacheError, match=r"'maddpg' could mean the learner or the checkpoint folder.*\./maddpg"):
        benchmark("soc_video", ["lru", "maddpg"], **small)
    (tmp_path / "grid.yaml").write_text("scenario: soc_video\npreset: tiny\npolicies: [maddpg]")
    with pytest.raises(SatCacheError, match="could mean"):
        read_sweep(tmp_path / "grid.yaml")
    mine = benchmark("soc_video", ["lru", "./maddpg"], **small).run["policies"]["./maddpg"]
    shipped = benchmark("soc_video", max_cycles=5, **small).run["policies"]["maddpg"]  # the user named none
    assert (mine["checkpoint"]["preset"], shipped["checkpoint"]["preset"]) == ("tiny", "default")


def test_a_plug_in_cannot_take_a_built_in_name(registries):
    with pytest.raises(SatCacheError, match="'second_hit' is a built-in name"):
        register_policy("second_hit", Policy)
