"""A vector hands out its helpers' memory uncopied. What a caller still holds must never change."""

import copy
import multiprocessing

import numpy as np
import pytest
import torch
from helpers import random_actions

import satcache_env
from satcache_env.vector.shared import PAGES


@pytest.fixture
def step():
    envs, rng = satcache_env.make_vector("soc_video", 3, "tiny", workers=2, max_cycles=7), np.random.default_rng(0)
    envs.reset(seed=0)
    yield lambda: envs.step(np.stack([random_actions(envs.contract, rng) for _ in range(3)]))
    envs.close()


def test_whatever_part_of_a_step_is_kept_stays_as_it_was(step):
    parts = (
        lambda result: result,
        lambda result: result[0][-1, 1:].T,
        lambda result: result[4]["item_ids"][-1],
        lambda result: memoryview(result[0][-1]),
        lambda result: torch.from_numpy(result[0])[-1],
    )
    rng, kept = np.random.default_rng(0), []
    for _ in range(300):
        part = parts[rng.integers(len(parts))](step())
        kept.append((part, copy.deepcopy(part) if isinstance(part, tuple) else np.asarray(part).copy()))
        for part, expected in kept:
            np.testing.assert_equal(part if isinstance(part, tuple) else np.asarray(part), expected)
        kept = [pair for pair in kept if rng.random() < 0.8]  # at times more steps than there are pages


def test_pages_are_used_again_once_dropped(step):
    def shared(array):
        return not array.base.flags.owndata

    kept = [step()[0] for _ in range(PAGES + 1)]
    assert [shared(one) for one in kept] == [True] * PAGES + [False]
    kept.clear()
    assert all(shared(step()[0]) for _ in range(3 * PAGES))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_keeps_what_its_parent_drops(step):
    step()
    held, fork = [step()[0]], multiprocessing.get_context("fork")
    expected, moved_on = held[0].copy(), fork.Event()

    def check():
        assert moved_on.wait(60) and np.array_equal(held[0], expected)

    (child := fork.Process(target=check)).start()
    held.clear()
    for _ in range(2 * PAGES):
        step()
    moved_on.set()
    child.join()
    assert child.exitcode == 0
