"""The settings of `fitted_value`."""

from pydantic import Field

from satcache_agents.learners.base import LearnerConfig


class FittedValueConfig(LearnerConfig):
    steps: int = Field(4320, ge=1, description="Environment steps to train for")
    eval_every: int = Field(2160, ge=1, description="Steps between evaluations")
    eval_episodes: int = Field(1, ge=1, description="Validation episodes in an evaluation")
    hidden: int = Field(32, ge=1, le=4096, description="Width of the actor's two layers")
    critic_hidden: int = Field(64, ge=1, le=4096, description="Width of the critic's layers")
    discount: float = Field(0.988, ge=0, lt=1, description="Weight of the next slot's value")
    actor_learning_rate: float = Field(5e-3, gt=0, description="At the start; it falls to 2% of this")
    critic_learning_rate: float = Field(4e-3, gt=0, description="At the start; it falls likewise")
    target_rate: float = Field(0.05, gt=0, le=1, description="Share of the way that target networks move in a step")
    noise: float = Field(0, ge=0, description="σ of the exploring noise on the log of a score; it falls likewise")
    replay_slots: int = Field(40, ge=1, description="Samples of pairs that are kept for replay")
    actor_delay: int = Field(20, ge=0, description="Updates in which only the critic learns")
    update_every: int = Field(2, ge=1, description="Steps between updates")
    return_slots: int = Field(15, ge=1, description="Slots of savings in a target, before the critic's own value")
    thrift: float = Field(2, ge=0, description="Log of the price of a write with no tokens over that with all")
    patience: float = Field(1, ge=0, description="Likewise, for filling an empty cache over a nearly full one")
    price_by_capacity: float = Field(0, description="The price follows capacity_items to this power")
    price_by_writes: float = Field(0, description="And writes_per_day to this one")
