"""The PettingZoo environment that the adapters hand to outside libraries."""

from typing import Any

from satcache_env.core.env import Infos, Observations, SatCacheEnv
from satcache_env.core.seeds import checked_seed, derived_seed
from satcache_env.registry import task


class TrainingEnv(SatCacheEnv):
    """Libraries seed with 0, 1, 2…, which are the benchmarks' seeds. Here each stands for a training seed."""

    def __init__(
        self,
        scenario: str,
        /,
        preset: str = "default",
        seed: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(task(scenario, preset, **settings).world(), _for_training(seed), render_mode)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        return super().reset(_for_training(seed), options)


def _for_training(seed: int | None) -> int | None:
    return None if seed is None else derived_seed("training", checked_seed(seed))
