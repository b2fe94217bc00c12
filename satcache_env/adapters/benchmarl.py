"""BenchMARL: a task class for any scenario."""

from collections.abc import Callable
from typing import Any

from satcache_env.adapters.copies import CopySeeds
from satcache_env.errors import require_extra
from satcache_env.registry import task

require_extra("benchmarl", "benchmarl")
from benchmarl.environments.pettingzoo.common import PettingZooClass  # noqa: E402

from satcache_env.adapters.torchrl import make_env  # noqa: E402


class SatCacheTask(PettingZooClass):
    """Give it to `benchmarl.experiment.Experiment` as its task."""

    def __init__(self, scenario: str, /, preset: str = "default", **settings: Any) -> None:
        self.contract = task(scenario, preset, **settings).world().contract
        super().__init__(self.contract.scenario, {"preset": preset, **settings})
        self.made = 0

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any) -> Callable[[], Any]:
        """BenchMARL gives one seed for all copies, and for evaluation too. Each gets its own here."""
        self.made += 1
        seeds = CopySeeds(seed or 0, self.made)
        scenario = self.name
        config = self.config
        return lambda: make_env(scenario, seed=seeds(), device=device, **config)

    def supports_continuous_actions(self) -> bool:
        return self.contract.action != "choice"

    def supports_discrete_actions(self) -> bool:
        return self.contract.action == "choice"

    def has_render(self, env: Any) -> bool:
        return self.config.get("render_mode") == "rgb_array"

    def max_steps(self, env: Any) -> int:
        return self.contract.max_cycles

    @staticmethod
    def env_name() -> str:
        return "satcache"
