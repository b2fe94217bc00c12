"""One copy of a learner in a world, or a batch of worlds, of its own."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from satcache_agents.learners.base import Learner
from satcache_agents.registry import LEARNERS
from satcache_env import Array, SatCacheError, SatCacheWarning
from satcache_env.core.ranges import ranges_of
from satcache_env.core.seeds import derived_seed
from satcache_env.user_code import call
from satcache_env.vector.batch import WorldBatch
from satcache_train.plan import TrainingPlan
from satcache_train.state import Saved

Figures = dict[str, float]


class Diverged(Exception):
    """A learner's numbers are no longer finite. Its argument is the step."""


class Replica:
    """A world is fixed by its seed and the actions so far, so a replica can stop after any step and go on unchanged.

    The replicas take a run's steps in turn: of N, number i has the steps i, i + N, and so on.
    A batch of N worlds takes N steps at once, at each multiple of N.
    """

    rng: np.random.Generator

    def __init__(self, plan: TrainingPlan, number: int, device: torch.device) -> None:
        self.plan = plan
        self.number = number
        self.episode = 0
        self.actions: list[Array] = []  # of the episode so far
        self.world: Any = plan.task.world()
        if plan.batch > 1:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # the first gave them
                self.world = WorldBatch([self.world, *(plan.task.world() for _ in range(plan.batch - 1))])
        if plan.config.placebo:
            self.world.step = partial(_step_at_random, self.world)
        self._reset_world()
        torch.manual_seed(derived_seed("policy", plan.seed))  # so all replicas start with the same weights
        kind = LEARNERS[plan.agent].load()
        self.learner: Learner = call(
            f"the learner {plan.agent}", kind, world=self.world, config=plan.config, device=device
        )

    def start(self, saved: Saved | None) -> None:
        """From the beginning, or from where an earlier run was saved."""
        self.episode = saved.episode if saved else 0
        self._begin_episode()
        if saved:
            self.learner.restore(saved.learner)
            for actions in saved.actions:
                self.world.step(actions)
            self.actions = list(saved.actions)
            self.rng.bit_generator.state = saved.rng or self.rng.bit_generator.state

    def saved(self) -> Saved:
        return Saved(self.learner.state(), self.episode, self.actions, dict(self.rng.bit_generator.state))

    def train(self, steps: range) -> dict[int, Figures]:
        """Take its share of these steps of the run. Returns what the learner logged in each."""
        count = self.plan.config.parallel_worlds
        return {step: self._learn(step) for step in steps if step % count == self.number}

    def shared(self) -> list[Array]:
        return [tensor.detach().cpu().numpy().copy() for tensor in self.learner.shared_tensors()]

    def take_over(self, arrays: Sequence[Array]) -> None:
        """The reverse of `shared`."""
        with torch.no_grad():
            for tensor, values in zip(self.learner.shared_tensors(), arrays, strict=True):
                tensor.copy_(torch.as_tensor(values))

    def _numbers(self, world: int) -> tuple[int, ...]:
        """From which a world's seeds follow in this episode. The first one's do not depend on how many there are."""
        return (self.plan.seed, self.episode, world) if world else (self.plan.seed, self.episode)

    def _reset_world(self) -> None:
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # checking the ranges gave them
            twins = LEARNERS[self.plan.agent].load().worlds_per_seed(self.plan.config)
            worlds = (self.number + one // twins for one in range(self.plan.batch))
            seeds = [derived_seed("training", *self._numbers(world)) for world in worlds]
            self.world.reset(seeds if self.plan.batch > 1 else seeds[0])

    def _begin_episode(self) -> None:
        self.actions = []
        self._reset_world()
        self.rng = np.random.default_rng(derived_seed("policy", *self._numbers(self.number)))
        if ranges_of(self.plan.task.settings):
            call("a learner's enter_world", self.learner.enter_world, world=self.world)

    def _learn(self, step: int) -> Figures:
        world = self.world
        if world.done:
            self.episode += 1
            self._begin_episode()
        before = world.cycle
        progress = step / self.plan.config.steps
        try:
            figures: Mapping[str, Any] | None = call(
                "a learner's learn", self.learner.learn, world=world, rng=self.rng, progress=progress
            )
        except torch.linalg.LinAlgError:
            raise Diverged(step) from None
        except SatCacheError as error:
            raise Diverged(step) if "NaN" in str(error) else error from None
        if world.cycle != before + 1:
            raise SatCacheError(f"{self.plan.agent}'s learn() must step the world exactly once, and never reset it")
        if not all(map(math.isfinite, (figures or {}).values())):
            raise Diverged(step)
        actions = world.last_actions
        self.actions.append(
            actions.astype(np.min_scalar_type(world.contract.candidates) if actions.ndim == 1 else np.float32)
        )
        return {key: float(value) for key, value in (figures or {}).items()}


def _step_at_random(world: Any, actions: Any) -> Array:
    """The step of a placebo. Its actions follow from the episode and the step alone, so a resumed run repeats them."""
    rng = np.random.default_rng([derived_seed("policy", world.seed), world.cycle])
    space = world.contract.action_space()
    if world.contract.action == "choice":
        is_valid = world.observations[..., 0]
        executed = (rng.random(is_valid.shape) * is_valid).argmax(axis=1)
    else:
        executed = rng.uniform(space.low, space.high, (len(actions), *space.shape))
    rewards = type(world).step(world, executed)
    world.last_actions = np.asarray(actions)  # a learner must not see through it
    return rewards
