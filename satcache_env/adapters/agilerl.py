"""AgileRL. It never seeds `reset`, so each copy is given its seed when it is made."""

from functools import partial
from typing import Any

from satcache_env.adapters.training_env import TrainingEnv
from satcache_env.core.seeds import derived_seed
from satcache_env.errors import require_extra

require_extra("agilerl", "agilerl", "peft")
from agilerl.vector.pz_async_vec_env import AsyncPettingZooVecEnv  # noqa: E402


def make_vec_env(scenario: str, /, copies: int = 1, preset: str = "default", seed: int = 0, **settings: Any) -> Any:
    """AgileRL's own vector environment, with a process for each copy."""
    seeds = [derived_seed("training", seed, copy) for copy in range(copies)]
    return AsyncPettingZooVecEnv([partial(TrainingEnv, scenario, preset, own, **settings) for own in seeds])
