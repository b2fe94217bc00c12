import copy
import json
import shutil

import numpy as np
import pytest
import torch
from helpers import random_actions, run, world_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from satcache_agents.checkpoint import read_arrays
from satcache_agents.learners.linucb import Regression
from satcache_agents.learners.maddpg.item_critic import ItemCritic
from satcache_agents.learners.maddpg.share_critic import ShareCritic
from satcache_agents.learners.networks import soft_top_k
from satcache_agents.registry import LEARNERS
from satcache_env import SatCacheError
from satcache_env.core.seeds import FIRST_TRAINING_SEED
from satcache_env.core.world import World
from satcache_env.registry import find
from satcache_eval import benchmark
from satcache_train import train
from satcache_train.monitor import Monitor

PAIRS = [
    (scenario, name)
    for name, entry in LEARNERS.items()
    for scenario in entry.scenarios
    if name != "maddpg_flat" or scenario == "soc_video"
]
BRIEF = {"preset": "tiny", "steps": 180, "agent_settings": {"eval_every": 60, "eval_episodes": 1}}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train("soc_video", "maddpg", tmp_path_factory.mktemp("run"), **BRIEF)


@pytest.mark.parametrize("discount", [0, 0.9])
@pytest.mark.slow
def test_maddpg_learns_a_task_whose_optimum_is_known(tmp_path, discount):
    # One cache and fixed demand: keeping the most popular items is best, and the bound is exactly that.
    settings = {"videos": 100, "capacity_mb": 10, "requests_per_slot": 60, "max_cycles": 60, "warmup_share": 0.5}
    agent = {"discount": discount, "eval_every": 500, "eval_episodes": 1}
    train("soc_video", "maddpg", tmp_path, preset="single", settings=settings, agent_settings=agent, steps=500)
    results = benchmark("soc_video", ["lru", tmp_path], preset="single", settings=settings, seeds=5, jobs=1)
    assert results.gap_closed(str(tmp_path)).mean > 0.9


@pytest.mark.parametrize(
    ("scenario", "agent"),
    [pytest.param(*pair, marks=() if pair[0] in {"soc_video", "leo_routing"} else pytest.mark.slow) for pair in PAIRS],
)
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path, monkeypatch, scenario, agent):
    whole = train(scenario, agent, tmp_path / "whole", **BRIEF)
    stepped = Monitor.stepped

    def interrupt(self, step, figures):
        stepped(self, step, figures)
        if step >= 160:  # a batch of worlds takes many steps at once
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Monitor, "stepped", interrupt)
        train(scenario, agent, tmp_path / "broken", **BRIEF)
    assert (tmp_path / "broken/resume.safetensors").exists()
    resumed = train(scenario, agent, tmp_path / "broken", resume=True)
    for name in ("resume.safetensors", "best/weights.safetensors"):
        np.testing.assert_equal(*(read_arrays(one.folder / name)[0] for one in (whole, resumed)))
    assert run(scenario, resumed.folder)["requests"] > 0


def test_the_best_checkpoint_is_kept_and_tensorboard_has_the_curve(trained):
    delays = [row["delay_ms"] for row in trained.log]
    assert trained.best["delay_ms"] == min(delays)
    assert json.loads((trained.folder / "best/checkpoint.json").read_text())["step"] == trained.best["step"]
    events = EventAccumulator(str(trained.folder / "tensorboard")).Reload()
    assert [event.value for event in events.Scalars("validation/delay_ms")] == pytest.approx(delays)


def test_training_never_draws_a_benchmarks_seed(tmp_path, monkeypatch):
    seeds, reset = [], World.reset
    monkeypatch.setattr(World, "reset", lambda self, seed=None: (seeds.append(seed), reset(self, seed)))
    train("soc_video", "maddpg", tmp_path, preset="tiny", steps=70)
    assert len(set(seeds)) == 4 and min(seeds) >= FIRST_TRAINING_SEED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "already holds"),
        ({"resume": True, "seed": 5}, "started with seed 0"),
        ({"resume": True, "settings": {"capacity_mb": 5}}, "started with capacity_mb"),
        ({"overwrite": True, "device": "cuda:99"}, "cannot use the device"),
        ({"overwrite": True, "agent_settings": {"discont": 0}}, "did you mean 'discount'"),
    ],
)
def test_a_refused_run_leaves_the_folder_as_it_was(trained, arguments, message):
    before = {path: path.read_bytes() for path in trained.folder.rglob("*.*") if path.name != ".lock"}
    with pytest.raises(SatCacheError, match=message):
        train("soc_video", "maddpg", trained.folder, preset="tiny", **arguments)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("name", ["weights.safetensors", "checkpoint.json"])
def test_a_damaged_checkpoint_is_named(trained, tmp_path, name):
    folder = shutil.copytree(trained.folder / "best", tmp_path / "copy")
    (folder / name).write_bytes((folder / name).read_bytes()[:100])
    with pytest.raises(SatCacheError, match=f"{name} is damaged"):
        run("soc_video", folder)


def test_linucb_recovers_a_known_linear_model_and_its_bound_narrows():
    torch.manual_seed(0)
    model, truth, probe = Regression(5, 1, 1.0), torch.randn(5, 1), torch.ones(1, 5)
    assert model.width(probe).item() == pytest.approx(5**0.5)
    for terms in torch.randn(50, 200, 5):
        weights = model.update(terms, terms @ truth + 0.5 * torch.randn(200, 1), kept=1)
    assert weights.numpy() == pytest.approx(truth.numpy(), abs=0.02)
    assert model.width(probe).item() == pytest.approx((5 / 10_000) ** 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("scenario", "agent", "steps", "settings", "least"),
    [
        ("leo_routing", "dqn", 1500, {"update_every": 2, "batch": 128}, 0.6),
        ("leo_routing", "linucb", 900, {}, 0.6),
        ("leo_coded", "maddpg", 600, {}, 0.8),
        ("uav_d2d", "maddpg", 500, {}, 0.3),
        ("d2d_social", "linucb", 200, {}, 0.4),
    ],
)
@pytest.mark.slow
def test_a_learner_closes_much_of_the_gap_to_the_bound(tmp_path, scenario, agent, steps, settings, least):
    train(scenario, agent, tmp_path, preset="tiny", steps=steps, agent_settings=settings)
    results = benchmark(scenario, [find(scenario).reference, tmp_path], preset="tiny", jobs=1)
    assert results.gap_closed(str(tmp_path)).mean > least


@pytest.mark.parametrize("scenario", ["soc_video", "uav_d2d", "d2d_social", "leo_coded"])
def test_a_marginal_reward_is_what_the_team_loses_without_that_copy(scenario):
    world, rng, losses = world_of(scenario), np.random.default_rng(0), []
    for _ in range(40):
        actions, twin = random_actions(world.contract, rng), copy.deepcopy(world)
        if scenario == "leo_coded":
            actions = np.where(actions > 0.8, 0.5, 0) * (np.cumsum(actions > 0.8, axis=1) <= 3)  # three halves fit
        reward, ids = world.step(actions)[0], twin.infos["item_ids"]
        kept = [(a, p) for a, p in zip(*np.nonzero(ids >= 0), strict=True) if world.held(ids[a, [p]])[0, a]]
        if kept:
            agent, place = kept[rng.integers(len(kept))]
            item = ids[agent, [place]]
            if scenario == "leo_coded":
                actions[agent, place] = 0
            else:  # too large to keep, with the room that it took left empty
                twin.window.room[agent] -= twin.window.sizes[agent, place]
                twin.window.sizes[agent, place] = 10**6
            marginal = world.marginal_rewards(item)[0, agent]
            losses.append(reward - twin.step(actions)[0])
            assert losses[-1] == pytest.approx(marginal[1] if scenario == "leo_coded" else marginal, abs=1e-6)
    assert max(losses) > 0


def test_the_share_critics_gain_is_the_teams_value_with_less_without():
    torch.manual_seed(0)
    critic, stakes, relations = ShareCritic(), torch.rand(3, 4), torch.rand(4, 4, 1)
    held, row, agent = torch.randint(9, (3, 4)) / 8, torch.tensor([1]), torch.tensor([2])
    torch.nn.init.normal_(critic.by_total)
    values = torch.stack(
        [critic(None, stakes, held.index_put((row, agent), x), relations).sum() for x in torch.arange(9) / 8]
    )
    torch.testing.assert_close(
        critic.gain(None, stakes, held, relations, row, agent)[0], values[1:] - values[0], atol=1e-4, rtol=0
    )


def test_soft_top_k_fills_the_room_and_its_gradient_matches_differences():
    torch.manual_seed(0)
    logits, sizes = torch.randn(1, 6, dtype=torch.float64, requires_grad=True), torch.tensor([[1.0, 2, 3, 1, 2, 0]])
    room, weights = torch.tensor([4.0]), torch.randn(6)
    chance = soft_top_k(logits, sizes, room)
    assert (chance * sizes).sum().item() == pytest.approx(4, abs=0.01)
    (chance * weights).sum().backward()
    for i, step in enumerate(0.25 * torch.eye(6)):
        rise = ((soft_top_k(logits + step, sizes, room) - soft_top_k(logits - step, sizes, room)) * weights).sum()
        assert logits.grad[0, i].item() == pytest.approx(rise.item() / 0.5, abs=0.01)


def test_the_critics_gain_is_its_value_with_less_its_value_without():
    torch.manual_seed(0)
    critic, features, stakes = ItemCritic(3, 2, 8), torch.rand(9, 4, 3), torch.rand(9, 4)
    held, relations, holder = (torch.rand(9, 4) < 0.4).float(), torch.rand(4, 4, 2), torch.randint(4, (9,))
    with_it, without = (critic(features, stakes, held.scatter(1, holder[:, None], x), relations) for x in (1, 0))
    torch.testing.assert_close(
        critic.gain(features, stakes, held, relations, torch.arange(9), holder), with_it - without
    )
