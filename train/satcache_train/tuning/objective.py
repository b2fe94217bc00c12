"""The metric that a tuning improves, and in which direction."""

from typing import NamedTuple

from satcache_env import SatCacheError

MORE_IS_BETTER = ("hit_ratio", "served_share", "fairness", "accuracy")  # endings of names


class Objective(NamedTuple):
    metric: str
    is_maximised: bool = False

    @classmethod
    def read(cls, text: str) -> "Objective":
        """From a metric's name, which `min:` or `max:` may precede."""
        direction, _, metric = (part.strip() for part in str(text).rpartition(":"))
        if direction not in ("", "min", "max"):
            raise SatCacheError(f"the objective must be a metric's name, or min:NAME or max:NAME, not {text!r}")
        return cls(metric, direction == "max" if direction else metric.endswith(MORE_IS_BETTER))

    @property
    def sign(self) -> int:
        """The searches minimise the metric times this."""
        return -1 if self.is_maximised else 1

    def __str__(self) -> str:
        return f"max:{self.metric}" if self.is_maximised else self.metric
