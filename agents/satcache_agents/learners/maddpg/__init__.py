"""MADDPG. `algorithm` is the loop that all scenarios share, and each kind of task has a `Critic` for it."""

from satcache_agents.learners.maddpg.actors import ScoreActor, ShareActor
from satcache_agents.learners.maddpg.algorithm import Maddpg
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.free_writes import Averages

Actor = ScoreActor | ShareActor

__all__ = ["Actor", "Averages", "Maddpg", "MaddpgConfig"]
