"""RLlib: a MultiAgentEnv. Its `env_config` holds `scenario`, and maybe `preset`, `seed` and any settings."""

from collections.abc import Mapping
from typing import Any

from satcache_env.adapters.training_env import TrainingEnv
from satcache_env.core.seeds import derived_seed
from satcache_env.errors import SatCacheError, require_extra

require_extra("rllib", "ray", "tree")
from ray.rllib.env.multi_agent_env import MultiAgentEnv  # noqa: E402


class SatCacheMultiAgentEnv(MultiAgentEnv):
    """Unlike RLlib's PettingZoo wrapper, it keeps the agents' order and gives each runner's copies their own seeds."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        settings = dict(config)
        if "scenario" not in settings:
            raise SatCacheError('env_config must name the scenario, as in {"scenario": "soc_video"}')
        place = getattr(config, "worker_index", 0), getattr(config, "vector_index", 0)
        seed = None if (given := settings.pop("seed", None)) is None else derived_seed("training", given, *place)
        self.parallel = TrainingEnv(settings.pop("scenario"), seed=seed, **settings)
        self.agents, self.possible_agents = list(self.parallel.possible_agents), list(self.parallel.possible_agents)
        self.observation_spaces, self.action_spaces = self.parallel.observation_spaces, self.parallel.action_spaces

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.parallel.reset(seed, options)

    def step(self, action_dict: Mapping[str, Any]) -> Any:
        observations, rewards, ended, cut, infos = self.parallel.step(action_dict)
        return observations, rewards, ended | {"__all__": False}, cut | {"__all__": self.parallel.world.done}, infos

    def render(self, *mode: Any) -> Any:
        return self.parallel.render()
