"""The settings of `graph`. Those for its caching are `fitted_value`'s."""

from pydantic import Field

from satcache_agents.learners.fitted_value.config import FittedValueConfig


class GraphConfig(FittedValueConfig):
    message_width: int = Field(24, ge=1, le=1024, description="Numbers that a satellite keeps and sends for each route")
    router_learning_rate: float = Field(4e-3, gt=0, description="At the start; it falls to 2% of this")
    router_updates: int = Field(2, ge=1, description="Updates of the router in each step, each on one stored slot")
    stored_slots: int = Field(2400, ge=1, description="Slots that are kept for those updates, over all worlds")
