"""The settings that every scenario has."""

from itertools import combinations, product
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from satcache_env.core.ranges import VARY, Ranges, as_mapping, fixed, read_range, values_to_check
from satcache_env.core.settings import Settings
from satcache_env.errors import SatCacheError, unknown
from satcache_env.shaping.registry import FEATURES, METRICS, REWARDS

WHOLE_NUMBERS_TO_CHECK = 32  # each of so short a range is checked, since a setting may have to divide another


def listed_names(value: Any) -> Any:
    """Names that are parted by commas, as a tuple. None and "none" are no names."""
    if value is None or isinstance(value, str):
        return tuple(name for part in (value or "").split(",") if (name := part.strip()) not in ("", "none"))
    return value


class ScenarioSettings(Settings):
    """Subclass it for a scenario of your own, which then takes the compact interface and users' rewards too."""

    rewards: ClassVar[tuple[str, ...]] = ("team", "difference")  # the built-in ones, the default first
    extra_features: ClassVar[tuple[str, ...]] = ()  # those that the world's `extra_feature` gives, if asked for

    reward: str = Field(
        "team", description="team, difference (what the team would lose without the agent's cache), or yours"
    )
    interface: Literal["candidates", "compact", "discrete"] = Field(
        "candidates", description="A score for each candidate; compact, a weight for each feature; or discrete"
    )
    features: tuple[str, ...] = Field((), description="Extra or registered features to add, parted by commas")
    hidden_features: tuple[str, ...] = Field((), description="Features to set to zero, parted by commas")
    metrics: tuple[str, ...] = Field((), description="Registered metrics to add, parted by commas")
    message_rounds: int = Field(4, ge=0, le=64, description="Exchanges between linked agents that fit into a step")
    vary: dict[str, Any] = Field(
        Ranges(), description="Settings to draw for each episode: vary.KEY=LOW:HIGH, log:LOW:HIGH or A,B,C"
    )

    @field_validator("features", "hidden_features", "metrics", mode="before")
    @classmethod
    def _as_names(cls, value: Any) -> Any:
        return listed_names(value)

    @field_validator("vary", mode="wrap")
    @classmethod
    def _as_ranges(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Ranges:
        return Ranges(as_mapping(given))

    @field_validator("reward")
    @classmethod
    def _known_reward(cls, name: str) -> str:
        if name not in REWARDS and name.lower() not in cls.rewards:
            raise unknown("reward", name, [*cls.rewards, *REWARDS])
        return name if name in REWARDS else name.lower()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for name in set(self.features) - {*self.extra_features, *FEATURES}:
            raise unknown("feature", name, [*self.extra_features, *FEATURES])
        for name in set(self.metrics) - METRICS.keys():
            raise unknown("metric to add", name, METRICS)
        if self.reward == "difference" and not self.has_difference_reward:
            raise ValueError("reward=difference values the caches that agents fill; leave caching at agent")
        return self

    @model_validator(mode="after")
    def _possible_ranges(self) -> Self:
        """Each range is checked alone, and then with each other at its ends. Choices get their settings' types."""
        if not self.vary:
            return self
        kind = type(self)
        for key, given in list(self.vary.items()):
            if key not in kind.model_fields:
                raise unknown("setting to vary", key, kind.model_fields)
            try:
                spec = read_range(kind, key, given)
                values = values_to_check(kind, key, spec, WHOLE_NUMBERS_TO_CHECK)
                checked = [getattr(fixed(self, {key: value}), key) for value in values]
            except ValueError as error:
                raise ValueError(f"setting {VARY}.{key}={given}: {str(error).removeprefix('setting ')}") from None
            self.vary[key] = spec if isinstance(spec, str) else checked
        for keys in combinations(self.vary, 2):
            for values in product(*(values_to_check(kind, key, self.vary[key]) for key in keys)):
                try:
                    fixed(self, dict(zip(keys, values, strict=True)))
                except SatCacheError as error:
                    raise ValueError(f"the ranges of {' and '.join(keys)} can draw a wrong pair: {error}") from None
        return self

    @property
    def has_difference_reward(self) -> bool:
        """It values the caches that agents fill."""
        return "difference" in self.rewards and getattr(self, "caching", "agent") == "agent"

    @property
    def own_reward(self) -> str:
        """The reward that the world itself computes, from which any other is made."""
        if self.reward in self.rewards and self.reward != "difference" and self.reward not in REWARDS:
            return self.reward
        return self.rewards[0]

    @property
    def reshapes_observations(self) -> bool:
        return bool(self.interface != "candidates" or self.features or self.hidden_features)

    @property
    def shaped(self) -> bool:
        return bool(self.reward != self.own_reward or self.reshapes_observations or self.metrics)
