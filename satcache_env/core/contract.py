"""The candidate contract: what is fixed about an environment, and what counts as an action."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError

LARGEST = np.finfo(np.float32).max


def fits_float32(values: Array) -> bool:
    """Whether all are finite, and stay so as float32."""
    if values.dtype.itemsize <= 4:
        return bool(np.isfinite(values).all())
    return bool((np.abs(values) <= LARGEST).all())


@dataclass(frozen=True)
class Contract:
    """Everything that a policy may know before the episode starts.

    Attributes:
        scenario: The scenario's name.
        preset: The preset's name.
        settings: An instance of the scenario's own `Settings`.
        agents: Their names, in the order of every array's rows.
        candidates: C, the rows of one agent's observation.
        feature_names: The D columns of a row. The first is `valid`, and each lies from 0 to 1.
        action: A score or a share to store for each candidate, the choice of one, or a weight for each feature.
        max_cycles: The most steps that an episode has.
        items: Item ids lie in `range(items)`.
        state_size: The length of `state()`.
        weight_names: Under the compact interface, the features that the action weighs.
    """

    scenario: str
    preset: str
    settings: Any
    agents: tuple[str, ...]
    candidates: int
    feature_names: tuple[str, ...]
    action: Literal["scores", "shares", "choice", "weights"]
    max_cycles: int
    items: int
    state_size: int
    weight_names: tuple[str, ...] = ()

    def observation_space(self) -> Box:
        return Box(0.0, 1.0, (self.candidates * len(self.feature_names),), np.float32)

    def action_space(self) -> Space:
        if self.action == "choice":
            return Discrete(self.candidates)
        return Box(-1.0 if self.action == "weights" else 0.0, 1.0, self._shape, np.float32)

    def state_space(self) -> Box:
        return Box(0.0, 1.0, (self.state_size,), np.float32)

    def checked(self, actions: Any) -> Array:
        """One action an agent, as float32 scores [agent, C] or int64 choices [agent].

        Scores outside [0, 1] are ranked as they are: clipping would turn them into ties without a word.
        """
        try:
            array = np.asarray(actions)
        except (ValueError, TypeError, RuntimeError):
            raise self._blame(actions) from None
        if array.shape != (len(self.agents), *self._shape) or self._fault(array):
            raise self._blame(actions)
        return np.ascontiguousarray(array, self._dtype)

    def checked_batch(self, actions: Any) -> Array:
        """`checked` for each of several worlds, as a new array of [world, agent, ...]."""
        whole = isinstance(actions, np.ndarray) and actions.shape[1:] == (len(self.agents), *self._shape)
        if whole and not self._fault(actions):
            return np.array(actions, self._dtype, order="C")
        return np.stack([self.checked(own) for own in actions])

    @property
    def _dtype(self) -> type[np.number[Any]]:
        return np.float32 if self.action != "choice" else np.int64

    @property
    def _shape(self) -> tuple[int, ...]:
        return (len(self.weight_names) or self.candidates,) if self.action != "choice" else ()

    def _fault(self, values: Array) -> str | None:
        if values.dtype.kind not in "biuf":
            return "is not numeric"
        if values.dtype.kind == "f" and not fits_float32(values):
            if np.isfinite(values).all():
                return f"holds {np.abs(values).max():.3g}, which is too large for float32; scale the actions down"
            return "holds NaN or infinity; every value must be finite"
        if self.action == "choice" and values.size:
            fractional = values.dtype.kind == "f" and (values % 1).any()
            if fractional or values.flat[values.argmin()] < 0 or values.flat[values.argmax()] >= self.candidates:
                return f"must be a whole number from 0 to {self.candidates - 1}"
        return None

    def _blame(self, actions: Any) -> SatCacheError:
        """Find the first agent whose action is wrong."""
        try:
            pairs = list(zip(self.agents, actions, strict=True))
        except (TypeError, ValueError):
            return SatCacheError(f"actions must have shape {(len(self.agents), *self._shape)}: one for each agent")
        for agent, action in pairs:
            try:
                values = np.asarray(action)
            except (ValueError, TypeError, RuntimeError) as error:
                return SatCacheError(f"the action of {agent} is not an array of numbers: {error}")
            fault = self._fault(values)
            if not fault and values.shape != self._shape:
                fault = f"has shape {values.shape}, but must have shape {self._shape}"
            if fault:
                return SatCacheError(f"the action of {agent} {fault}")
        return SatCacheError("the actions cannot be stacked into one array of numbers")
