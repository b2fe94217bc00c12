"""MADDPG (Lowe et al., "Multi-Agent Actor-Critic for Mixed Cooperative-Competitive Environments") over candidates.

One local actor scores each candidate from its own features, for every agent. A central critic learns from replay,
against target networks, what each candidate is worth to the team. docs/learners.md gives the method.
"""

from typing import ClassVar

from satcache_agents.learners.actor_critic import ActorCritic, CriticMethod
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.free_writes import DividedItems, WholeItems
from satcache_env import Contract


class Maddpg(ActorCritic):
    Config = MaddpgConfig
    reads_rewards = False
    by_scenario: ClassVar = {
        # On the ring, an actor that is sure too soon settles on who holds what, and no gradient moves it from there.
        "soc_video": {"entropy": 0.6, "noise": 0.1, "replay_slots": 60},
        "leo_coded": {"steps": 2000, "eval_every": 200, "replay_slots": 100, "discount": 0, "actor_delay": 200},
    }

    @staticmethod
    def critic_for(contract: Contract) -> type[CriticMethod]:
        return DividedItems if contract.action == "shares" else WholeItems
