"""TorchRL. Agents are grouped by the prefix of their names: `sat`, or `uav` and `user`, or `macro` and `small`."""

import warnings
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

from satcache_env.adapters.copies import CopySeeds
from satcache_env.adapters.training_env import TrainingEnv
from satcache_env.core.seeds import checked_seed
from satcache_env.errors import SatCacheWarning, require_extra

require_extra("torchrl", "torchrl")
from torchrl.envs.libs.pettingzoo import PettingZooWrapper  # noqa: E402

_SEEDED: WeakValueDictionary[str, TrainingEnv] = WeakValueDictionary()  # by all that decides their worlds


def make_env(
    scenario: str, /, preset: str = "default", seed: int | None = None, device: Any = "cpu", **settings: Any
) -> Any:
    """A TorchRL environment with `state`, and with routing's choices as indices. For a batch, use `env_factory`."""
    env = TrainingEnv(scenario, preset, seed, **settings)
    if seed is not None and _SEEDED.setdefault(f"{scenario} {seed} {env.contract.settings!r}", env) is not env:
        message = f"another environment has the seed {seed}, so both will play the same worlds"
        warnings.warn(f"{message}; make the copies of a batch with env_factory", SatCacheWarning, stacklevel=2)
    return PettingZooWrapper(env, return_state=True, categorical_actions=True, seed=seed, device=device)


def env_factory(
    scenario: str, /, preset: str = "default", seed: int = 0, device: Any = "cpu", **settings: Any
) -> Callable[[], Any]:
    """What `SerialEnv`, `ParallelEnv` and the collectors take. Each copy gets worlds of its own, from this seed."""
    seeds = CopySeeds(checked_seed(seed))
    return lambda: make_env(scenario, preset, seeds(), device, **settings)
