"""Policies: the interface, the baselines and the learners. torch loads only when a learner is used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satcache_agents.locality import check_locality
from satcache_agents.placement import Placement
from satcache_agents.policy import Batched, CompactBatched, Policy, Rule, View
from satcache_agents.registry import BASELINES, LEARNERS, register_learner, register_policy
from satcache_agents.resolve import PolicySpec, load_policy
from satcache_env.core.arrays import Array

if TYPE_CHECKING:
    from satcache_agents.learners.base import Learner, LearnerConfig
    from satcache_agents.learners.networks import CandidateNetwork, Mlp
    from satcache_agents.learners.replay import Replay

__all__ = [
    "BASELINES",
    "LEARNERS",
    "Array",
    "Batched",
    "CandidateNetwork",
    "CompactBatched",
    "Learner",
    "LearnerConfig",
    "Mlp",
    "Placement",
    "Policy",
    "PolicySpec",
    "Replay",
    "Rule",
    "View",
    "check_locality",
    "load_policy",
    "register_learner",
    "register_policy",
]
_WITH_TORCH = {
    "Learner": "base",
    "LearnerConfig": "base",
    "CandidateNetwork": "networks",
    "Mlp": "networks",
    "Replay": "replay",
}


def __getattr__(name: str) -> Any:
    if name not in _WITH_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.learners.{_WITH_TORCH[name]}"), name)
