"""fitted_value in worlds whose scale is far from that of the preset default."""

import warnings

import numpy as np
import pytest
import torch
from helpers import world_of

from satcache_agents.learners.fitted_value.algorithm import FittedValue


def learner_for(world, **settings):
    return FittedValue(world, FittedValue.Config(**settings), torch.device("cpu"))


def test_a_price_that_keeps_the_caches_empty_falls_after_the_warm_up():
    """With no writes and full buckets the excess is -2, so the log of the price falls by 0.02 in a slot."""
    world = world_of("leo_cdn")
    learner = learner_for(world, return_slots=2, actor_delay=0)
    learner.actor.log_price.fill_(20)
    rng = np.random.default_rng(0)
    log_prices = []
    while not world.done:
        learner.learn(world, rng, progress=0)
        log_prices.append(learner.actor.log_price.item())
    assert not world.caches.filled.any()
    np.testing.assert_allclose(log_prices, [20] * 20 + [20 - 0.02 * slot for slot in range(1, 41)], atol=1e-3)


@pytest.mark.parametrize(("max_cycles", "learns"), [(10, False), (11, True)])
def test_it_warns_exactly_when_an_episode_is_too_short_to_learn_from(max_cycles, learns):
    world = world_of("leo_cdn", max_cycles=max_cycles)
    with warnings.catch_warnings(record=True, action="always") as caught:
        learner = learner_for(world, return_slots=5)
    rng = np.random.default_rng(0)
    while not world.done:
        learner.learn(world, rng, progress=0)
    assert bool(learner.replay) == learns
    assert any("will learn nothing" in str(warning.message) for warning in caught) != learns
