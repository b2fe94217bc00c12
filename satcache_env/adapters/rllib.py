"""RLlib: a MultiAgentEnv. Its `env_config` holds `scenario`, and maybe `preset`, `seed` and any settings."""

from collections.abc import Mapping
from typing import Any

from satcache_env.adapters.training_env import TrainingEnv
from satcache_env.core.seeds import checked_seed, derived_seed
from satcache_env.errors import SatCacheError, require_extra

require_extra("rllib", "ray", "tree")
from ray.rllib.env.multi_agent_env import MultiAgentEnv  # noqa: E402


def _place(config: Any) -> tuple[int, int]:
    """The runner's number, and the copy's. A runner's copies share one `EnvContext`, so they are counted on it."""
    if not hasattr(config, "worker_index"):
        return 0, 0
    config.satcache_copies = getattr(config, "satcache_copies", -1) + 1
    return config.worker_index, config.vector_index + config.satcache_copies


class SatCacheMultiAgentEnv(MultiAgentEnv):
    """Unlike RLlib's PettingZoo wrapper, it keeps the agents' order and gives each runner's copies their own seeds."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        settings = dict(config)
        if "scenario" not in settings:
            raise SatCacheError('env_config must name the scenario, as in {"scenario": "soc_video"}')
        place = _place(config)
        given = settings.pop("seed", None)
        self.identity = (
            () if given is None and not any(place) else (*place, 0 if given is None else 1 + checked_seed(given))
        )
        seed = None if given is None else derived_seed("training", given, *place)
        self.parallel = TrainingEnv(settings.pop("scenario"), seed=seed, **settings)
        self.agents = list(self.parallel.possible_agents)
        self.possible_agents = list(self.parallel.possible_agents)
        self.observation_spaces = self.parallel.observation_spaces
        self.action_spaces = self.parallel.action_spaces

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """RLlib gives every copy the seed 42 when it checks them, and neighbouring runners the same seeds later."""
        if seed is not None and self.identity:
            seed = derived_seed("training", checked_seed(seed), *self.identity)
        return self.parallel.reset(seed, options)

    @property
    def drawn(self) -> dict[str, Any]:
        return self.parallel.drawn

    def step(self, action_dict: Mapping[str, Any]) -> Any:
        observations, rewards, ended, cut, infos = self.parallel.step(action_dict)
        return observations, rewards, ended | {"__all__": False}, cut | {"__all__": self.parallel.world.done}, infos

    def render(self, *mode: Any) -> Any:
        return self.parallel.render()
