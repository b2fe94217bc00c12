"""MADDPG. Each kind of task has a `Critic` of its own for the loop in `actor_critic`."""

from satcache_agents.learners.maddpg.actors import ScoreActor, ShareActor
from satcache_agents.learners.maddpg.algorithm import Maddpg
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.free_writes import Averages

Actor = ScoreActor | ShareActor

__all__ = ["Actor", "Averages", "Maddpg", "MaddpgConfig"]
