"""Policies: the interface, the baselines and the learners. torch loads only when a learner is used."""

from satcache_agents.policy import Batched, Policy, View
from satcache_agents.registry import BASELINES, LEARNERS
from satcache_agents.resolve import PolicySpec, load_policy
from satcache_env.core.arrays import Array

__all__ = ["BASELINES", "LEARNERS", "Array", "Batched", "Policy", "PolicySpec", "View", "load_policy"]
