"""Scoring a learner's weights on the validation seeds, which are drawn from the same worlds as its training."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from satcache_agents import Policy
from satcache_agents.each_world import for_each_world
from satcache_agents.learners.base import Learner
from satcache_agents.locality import Unrepeatable, check_locality
from satcache_env import Array, SatCacheError, SatCacheWarning, Task
from satcache_env.core.seeds import derived_seed
from satcache_eval.rollout import rollout
from satcache_train.plan import TrainingPlan

LOCALITY_AGENTS = 6
LOCALITY_STEPS = 3


class Validation:
    def __init__(self, plan: TrainingPlan, learner: Learner) -> None:
        self.plan = plan
        self.learner = learner
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # the training world gave them
            self.world = _without_rewards(plan.task).world()

    def metrics(self, weights: dict[str, Array], episodes: Iterable[int]) -> dict[int, dict[str, float]]:
        """Of these episodes, by their numbers."""
        policy = self._policy(weights)
        return {number: rollout(self.world, policy, derived_seed("validation", number)) for number in episodes}

    def check_locality(self, weights: dict[str, Array]) -> None:
        """An actor that reads more than its learner declares is never saved. An untrained one may not show it yet."""
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore", category=SatCacheWarning):
            policy = self._policy(weights)
            try:
                check_locality(self.world, policy, agents=LOCALITY_AGENTS, steps=LOCALITY_STEPS)
                return
            except Unrepeatable as error:
                doubt = str(error)
            except SatCacheError as error:
                raise SatCacheError(f"{self.plan.agent}: {error}") from error
        warnings.warn(f"{self.plan.agent}: {doubt}", SatCacheWarning, stacklevel=2)

    def _policy(self, weights: dict[str, Array]) -> Policy:
        build = partial(self._build, weights)
        return for_each_world(build(self.world.contract), build, self.plan.task.settings)

    def _build(self, weights: dict[str, Array], contract: Any) -> Policy:
        return self.learner.policy_from(contract, self.plan.config, weights)


def _without_rewards(task: Task) -> Task:
    """No metric depends on the reward, so one that takes work of its own gives way to the scenario's first."""
    settings: Any = task.settings
    if not hasattr(settings, "own_reward") or (settings.reward == settings.own_reward != "marginal"):
        return task
    return replace(task, settings=settings.model_copy(update={"reward": settings.rewards[0]}))
