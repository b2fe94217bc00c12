"""MADDPG (Lowe et al., "Multi-Agent Actor-Critic for Mixed Cooperative-Competitive Environments") over candidates.

One local actor scores each candidate from its own features, for every agent. A central critic learns from replay,
against target networks, what each candidate is worth to the team. docs/maddpg.md gives the method and the reasons.
"""

from typing import ClassVar

from satcache_agents.learners.actor_critic import ActorCritic, Critic
from satcache_agents.learners.fitted_value.config import FittedValueConfig
from satcache_agents.learners.fitted_value.critic import ScarceWrites
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.free_writes import DividedItems, WholeItems
from satcache_env import Contract
from satcache_env.registry import family_of

CRITICS: dict[str, type[Critic]] = {
    "scores": WholeItems,
    "shares": DividedItems,
    "leo_cdn": ScarceWrites,  # there, maddpg is the old name of fitted_value, and runs that algorithm
}


def critic_for(contract: Contract) -> type[Critic]:
    """The scenario's own, or else the one for its kind of action."""
    return CRITICS.get(family_of(contract.scenario)) or CRITICS[contract.action]


class Maddpg(ActorCritic):
    Config = MaddpgConfig
    reads_rewards = False
    by_scenario: ClassVar = {
        # On the ring, an actor that is sure too soon settles on who holds what, and no gradient moves it from there.
        "soc_video": {"entropy": 0.6, "noise": 0.1, "replay_slots": 60},
        "leo_coded": {"steps": 2000, "eval_every": 200, "replay_slots": 100, "discount": 0, "actor_delay": 200},
        "leo_cdn": FittedValueConfig().model_dump(),
    }

    @staticmethod
    def critic_for(contract: Contract) -> type[Critic]:
        return critic_for(contract)
