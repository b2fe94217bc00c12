"""A world with another reward, features, metrics or interface. It simulates nothing itself."""

import math
import reprlib
from dataclasses import replace
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.contract import fits_float32
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, unknown
from satcache_env.shaping.compact import Compact
from satcache_env.shaping.discrete import Discrete
from satcache_env.shaping.registry import FEATURES, METRICS, REWARDS
from satcache_env.user_code import call


class ShapedWorld(World):
    """Whatever it lacks, it takes from the world inside."""

    def __init__(self, inner: World) -> None:
        self.inner = inner
        self.central_reads = inner.central_reads
        self.settings = inner.contract.settings
        self.offers = inner.offers
        self.source_names = inner.source_names
        names = (*inner.contract.feature_names, *self.settings.features)
        if len(set(names)) < len(names):
            raise SatCacheError(f"features={','.join(self.settings.features)} repeats a feature's name; rename it")
        for name in set(self.settings.hidden_features) - set(names[1:]):
            raise unknown("feature to hide", name, names[1:])
        self.hidden = [names.index(name) for name in self.settings.hidden_features]
        self.extra = {name: FEATURES.get(name) for name in self.settings.features}  # None for the scenario's own
        self.users_metrics = {name: METRICS[name] for name in self.settings.metrics}
        self.users_reward = REWARDS.get(self.settings.reward)
        self.contract = self.scored_contract = replace(inner.contract, feature_names=names)
        self.others: tuple[int, Array] | None = None  # for the next step: one agent, and the scores of all the rest
        self.compact = Compact(self.contract) if self.settings.interface == "compact" else None
        self.discrete = Discrete(self.contract, inner) if self.settings.interface == "discrete" else None
        if interface := self.compact or self.discrete:
            self.contract = interface.contract

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "inner":  # as when it is being unpickled
            raise AttributeError(name)
        return getattr(self.inner, name)

    @property
    def unwrapped(self) -> World:
        return self.inner

    @property
    def max_cycles(self) -> int:
        return self.inner.max_cycles

    def _start(self, seed: int) -> None:
        self.inner.reset(seed)
        self.metric_sums = dict.fromkeys(self.users_metrics, 0.0)
        self.metric_steps = dict.fromkeys(self.users_metrics, 0)
        self._observe()

    def _advance(self, actions: Array) -> Array:
        scores = actions
        if self.compact:
            scores = self.compact.scores(self.candidate_rows, actions)
        elif self.discrete:
            scores = self.discrete.scores(actions)
        if self.others:
            agent, theirs = self.others
            self.others = None
            scores = np.where(np.arange(len(scores))[:, None] == agent, scores, theirs)
        rewards = self.inner.step_checked(scores)
        if self.settings.reward == "difference":
            rewards = self.inner.difference_rewards()
        elif self.users_reward:
            what = f"reward {self.settings.reward}"
            returned = call(f"the {what}", self.users_reward, world=self.inner, rewards=rewards)
            rewards = _checked(returned, rewards.shape, what)
        if self.users_metrics and self.inner.cycle > self.inner.warmup_steps:
            self._measure()
        self._observe()
        return rewards

    def _measure(self) -> None:
        for name, function in self.users_metrics.items():
            value = _one_number(call(f"the metric {name}", function, world=self.inner), name)
            if not math.isnan(value):
                self.metric_sums[name] += value
                self.metric_steps[name] += 1

    def _observe(self) -> None:
        if not self.settings.reshapes_observations:  # then they are the inner world's, if anyone reads them
            return
        rows = self.inner.observations
        valid = self.inner.observations[..., 0]
        if self.extra or self.hidden:
            added = []
            for name, feature in self.extra.items():
                if feature is None:
                    added.append(self.inner.extra_feature(name))
                else:
                    returned = call(f"the feature {name}", feature, world=self.inner)
                    added.append(_checked(returned, valid.shape, f"feature {name}", 1) * valid)
            rows = np.dstack([rows, *added]).astype(np.float32, copy=False)
            rows[..., self.hidden] = 0
        self.candidate_rows = self.observations = rows
        if self.compact:  # infos about each candidate would be most of a step's data, and of no use
            self.observations = self.compact.summary(rows)
            self.infos = {"valid": np.ones((len(rows), 1), np.int8)}
        elif self.discrete:
            self.observations, self.infos = self.discrete.observe(rows)
        else:
            self.infos = self.inner.infos

    def edge_index(self) -> Array:
        return self.inner.edge_index()

    def outcomes(self) -> Outcomes:
        return self.inner.outcomes()

    def state(self) -> Array:
        return self.inner.state()

    def metrics(self) -> dict[str, float]:
        means = {name: total / (self.metric_steps[name] or math.nan) for name, total in self.metric_sums.items()}
        own = self.inner.metrics()
        for name in own.keys() & means.keys():
            raise SatCacheError(f"{self.contract.scenario} has a metric {name} already; give yours another name")
        return own | means


def _one_number(value: Any, name: str) -> float:
    array = np.asarray(value) if not isinstance(value, list | tuple) else np.zeros(2)
    if array.size != 1 or array.dtype.kind not in "biuf" or np.isinf(array).any():
        raise SatCacheError(f"the metric {name} must return one finite number or NaN, not {reprlib.repr(value)}")
    return float(array.item())


def _checked(values: Any, shape: tuple[int, ...], what: str, highest: float | None = None) -> Array:
    try:
        array = np.array(np.broadcast_to(np.asarray(values, float), shape))
    except (ValueError, TypeError):
        raise SatCacheError(f"the {what} must return numbers of shape {shape}, not {np.shape(values)}") from None
    if not fits_float32(array) or (highest is not None and not 0 <= array.min() <= array.max() <= highest):
        raise SatCacheError(f"the {what} must return finite numbers{'' if highest is None else ' from 0 to 1'}")
    return array
