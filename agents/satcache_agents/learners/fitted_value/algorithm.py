"""Fitted values: each satellite stores the items whose copies it expects to save the team most.

The critic sees one item's features at one satellite, and no action or joint state. Its targets come from the
simulator's formula for a copy's saving, and the actor is regressed onto it. See docs/learners.md.
"""

from typing import ClassVar

from satcache_agents.learners.actor_critic import ActorCritic, CriticMethod
from satcache_agents.learners.fitted_value.config import FittedValueConfig
from satcache_agents.learners.fitted_value.critic import ScarceWrites
from satcache_env import Contract


class FittedValue(ActorCritic):
    Config = FittedValueConfig
    reads_rewards = False
    when_varied: ClassVar = {"price_by_capacity": -0.7, "price_by_writes": -0.5, "eval_episodes": 4}
    part: ScarceWrites

    @staticmethod
    def critic_for(contract: Contract) -> type[CriticMethod]:
        return ScarceWrites
