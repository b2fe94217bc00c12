"""MADDPG's settings."""

from pydantic import Field

from satcache_agents.learners.base import LearnerConfig


class MaddpgConfig(LearnerConfig):
    hidden: int = Field(64, ge=1, le=4096, description="Width of the actor's two layers")
    critic_hidden: int = Field(32, ge=1, le=4096, description="Width of the critic's layers")
    discount: float = Field(0.2, ge=0, lt=1, description="Weight of the next slot's value")
    actor_learning_rate: float = Field(2e-3, gt=0, description="At the start; it falls to 2% of this")
    critic_learning_rate: float = Field(3e-3, gt=0, description="At the start; it falls likewise")
    target_rate: float = Field(0.02, gt=0, le=1, description="Share of the way that target networks move in a step")
    noise: float = Field(1.0, ge=0, description="σ of the exploring noise on logits; it falls likewise")
    entropy: float = Field(0.02, ge=0, description="Bonus for undecided candidates, in prices of their space")
    replay_slots: int = Field(300, ge=1, description="Slots kept for replay")
    critic_items: int = Field(512, ge=1, description="Items of a slot that the critic is trained on")
    actor_delay: int = Field(100, ge=0, description="Steps in which only the critic learns")
    update_every: int = Field(1, ge=1, description="Steps between updates")
