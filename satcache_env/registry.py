"""The list of scenarios, and the ways to build one. A scenario's code loads on first use."""

import warnings
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import gymnasium
import pettingzoo

from satcache_env.core.env import SatCacheEnv
from satcache_env.core.scenario import Scenario
from satcache_env.core.settings import Settings, validate
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.vector.env import VectorEnv

SCENARIOS = {
    "soc_video": "satcache_env.scenarios.soc_video.env:SCENARIO",
    "leo_routing": "satcache_env.scenarios.leo_routing.env:SCENARIO",
    "uav_d2d": "satcache_env.scenarios.uav_d2d.env:SCENARIO",
    "d2d_social": "satcache_env.scenarios.d2d_social.env:SCENARIO",
    "leo_coded": "satcache_env.scenarios.leo_coded.env:SCENARIO",
    "leo_cdn": "satcache_env.scenarios.leo_cdn.env:SCENARIO",
}


def find(name: str) -> Scenario:
    """The scenario with this name or id: `soc_video`, `soc_video-v0` or `satcache/soc_video-v0`."""
    bare = name.removeprefix("satcache/").removesuffix("-v0")
    if bare not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return resolve_name(SCENARIOS[bare])


@dataclass(frozen=True)
class Task:
    """A scenario with every setting decided: what is trained on, or benchmarked."""

    scenario: Scenario
    preset: str
    settings: Settings

    def world(self) -> World:
        return self.scenario.world(self.settings, self.preset)

    def bound(self, seed: int) -> dict[str, float]:
        """The metrics of the `bound` row on this seed."""
        return self.scenario.bound(self.world(), seed)

    def changed(self, **settings: Any) -> "Task":
        if not settings:
            return self
        return _task(self.scenario, self.preset, self.settings.model_dump() | settings, settings)

    def changes(self) -> dict[str, Any]:
        """The settings that differ from the preset's."""
        preset = task(self.scenario.name, self.preset).settings.model_dump(mode="json")
        return {key: value for key, value in self.settings.model_dump(mode="json").items() if value != preset[key]}


def task(scenario: str, /, preset: str = "default", **settings: Any) -> Task:
    """Validate a preset and the settings that override it."""
    found, preset = find(scenario), str(preset).lower()
    if preset not in found.presets:
        raise unknown(f"{found.name} preset", str(preset), found.presets)
    return _task(found, preset, {**found.presets[preset], **settings}, settings)


def _task(scenario: Scenario, preset: str, values: dict[str, Any], given: dict[str, Any]) -> Task:
    """Warns of each `given` setting that asks for a change and has no effect."""
    settings = validate(scenario.settings, values)
    if given:
        usual, replaced = validate(scenario.settings, scenario.presets[preset]), settings.replaced()
        idle = {key: why for key, why in settings.unused().items() if getattr(settings, key) != getattr(usual, key)}
        for key, why in (idle | replaced).items():
            if key in given and (key not in replaced or float(given[key]) != getattr(settings, key)):
                message = (
                    f"the setting {key}={given[key]} has no effect{' ' if why.startswith('unless') else ': '}{why}"
                )
                warnings.warn(message, SatCacheWarning, stacklevel=3)
    return Task(scenario, preset, settings)


def make(
    scenario: str,
    /,
    preset: str = "default",
    *,
    seed: int | None = None,
    render_mode: str | None = None,
    **settings: Any,
) -> SatCacheEnv:
    """A PettingZoo `ParallelEnv`. `seed` is for the first `reset` that is given none."""
    return SatCacheEnv(task(scenario, preset, **settings).world(), seed, render_mode)


def make_vector(
    scenario: str, /, num_envs: int = 1, preset: str = "default", *, workers: int | None = None, **settings: Any
) -> VectorEnv:
    """`num_envs` copies stepped together, on arrays of [env, agent, ...].

    `workers` processes share them, this one included: by default one a core, where the work is worth it.
    """
    if not isinstance(num_envs, int) or num_envs < 1:
        raise SatCacheError(f"num_envs must be a whole number of at least 1, not {num_envs!r}")
    chosen = task(scenario, preset, **settings)
    return VectorEnv([chosen.world() for _ in range(num_envs)], workers)


def register_all() -> None:
    """Enter the scenarios in Gymnasium's registry, and in PettingZoo's, which it has from version 1.27."""
    views = "satcache_env.adapters.gym_views"
    for name in SCENARIOS:
        if hasattr(pettingzoo, "register"):
            pettingzoo.register("parallel", f"satcache/{name}-v0", partial(make, name))
        # Gymnasium loads these by name when one is made. The first needs policies, so it lives with them.
        gymnasium.register(f"satcache/{name}-v0", "satcache_agents.among:one_agent", kwargs={"scenario": name})
        gymnasium.register(
            f"satcache/{name}_controller-v0",
            f"{views}:ControllerEnv",
            vector_entry_point=f"{views}:ControllerVectorEnv",
            kwargs={"scenario": name},
        )
