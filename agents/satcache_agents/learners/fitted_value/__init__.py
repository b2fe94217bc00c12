"""`fitted_value`, the learner of leo_cdn."""

from satcache_agents.learners.fitted_value.algorithm import FittedValue
from satcache_agents.learners.fitted_value.config import FittedValueConfig

__all__ = ["FittedValue", "FittedValueConfig"]
