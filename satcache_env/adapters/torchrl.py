"""TorchRL. Agents are grouped by the prefix of their names: `sat`, or `uav` and `user`, or `macro` and `small`."""

from typing import Any

from satcache_env.adapters.training_env import TrainingEnv
from satcache_env.errors import require_extra

require_extra("torchrl", "torchrl")
from torchrl.envs.libs.pettingzoo import PettingZooWrapper  # noqa: E402


def make_env(
    scenario: str, /, preset: str = "default", seed: int | None = None, device: Any = "cpu", **settings: Any
) -> Any:
    """A TorchRL environment with `state`, and with routing's choices as indices."""
    env = TrainingEnv(scenario, preset, seed, **settings)
    return PettingZooWrapper(env, return_state=True, categorical_actions=True, seed=seed, device=device)
