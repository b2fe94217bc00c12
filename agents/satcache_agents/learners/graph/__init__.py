"""`graph`, the learner of leo_cdn whose satellites exchange messages."""

from satcache_agents.learners.graph.algorithm import Graph
from satcache_agents.learners.graph.config import GraphConfig

__all__ = ["Graph", "GraphConfig"]
