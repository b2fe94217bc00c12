"""The list of scenarios, and the ways to build one. A scenario's code loads on first use."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any

import gymnasium
import pettingzoo

from satcache_env.core.env import SatCacheEnv
from satcache_env.core.ranges import VARY, draw, fixed, laid_over, ranges_of, values_to_check
from satcache_env.core.scenario import Scenario
from satcache_env.core.seeds import checked_seed
from satcache_env.core.settings import Settings, count_of, validate
from satcache_env.core.varied import varied_world
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, SatCacheWarning, unknown
from satcache_env.plugins import code_behind, load_installed, note_registration
from satcache_env.sources import Hashes
from satcache_env.user_code import call
from satcache_env.vector.env import VectorEnv

SCENARIOS: dict[str, Scenario | str] = {}  # a built-in one is the path from which to load it
BUILT_IN = ("soc_video", "leo_routing", "uav_d2d", "d2d_social", "leo_coded", "leo_cdn", "uav_relief")


def register_scenario(name: str, scenario: Scenario) -> None:
    """Add a scenario to every command, and to Gymnasium's and PettingZoo's registries as `satcache/NAME-v0`.

    Args:
        name: Letters, digits and underscores. The scenario must carry the same name.
        scenario: Its settings, presets, world, bound and reference policy.
    """
    if not isinstance(scenario, Scenario) or scenario.name != name or "default" not in scenario.presets:
        raise SatCacheError(f"register_scenario needs a Scenario named {name!r} that has a preset 'default'")
    note_registration("scenario", name, BUILT_IN, partial(register_scenario, name, scenario))
    _enter(name, scenario)


def find(name: str) -> Scenario:
    """The scenario with this name or id: `soc_video`, `soc_video-v0` or `satcache/soc_video-v0`."""
    load_installed()
    bare = str(name).removeprefix("satcache/").removesuffix("-v0")
    if bare not in SCENARIOS:
        raise unknown("scenario", str(name), SCENARIOS)
    return resolve_name(found) if isinstance(found := SCENARIOS[bare], str) else found


def offers_of(name: str) -> frozenset[str]:
    """What this scenario's world offers to policies; nothing, if no scenario has the name."""
    if name not in SCENARIOS:
        return frozenset()
    world: Any = find(name).world
    return frozenset(
        world.offers if isinstance(world, type) and issubclass(world, World) else _small_world(name, world).offers
    )


@cache
def _small_world(name: str, world: object) -> World:
    """One to tell what the scenario is like. `world` is the function that makes it, as a part of the key."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
        return quiet_task(name, "tiny" if "tiny" in find(name).presets else "default", {}).world()


def action_of(name: str) -> str | None:
    """The kind of action of a plug-in's scenario, as its contract has it. A built-in one is known by its offers."""
    if name in BUILT_IN or name not in SCENARIOS:
        return None
    return _small_world(name, find(name).world).contract.action


def family_of(name: str) -> str:
    """The built-in scenario whose constants and checkpoints suit this one, as it has all its offers; or itself."""
    if name in BUILT_IN or not (offers := offers_of(name)):
        return name
    return next((other for other in BUILT_IN if offers_of(other) <= offers), name)


def training_preset(scenario: str, preset: str) -> str:
    """The preset whose constants and checkpoints suit this one: itself, unless it is a test world."""
    return find(scenario).test_worlds.get(preset, preset) if scenario in SCENARIOS else preset


def is_outdated(record: Mapping[str, Any]) -> bool:
    """Whether a stored record is of an earlier `revision` of its `scenario`. One that names none is of the first."""
    scenario = record["scenario"]
    return scenario in SCENARIOS and record.get("revision", 1) != find(scenario).revision


@dataclass(frozen=True)
class Task:
    """A scenario with every setting decided: what is trained on, or benchmarked."""

    scenario: Scenario
    preset: str
    settings: Settings

    def world(self) -> World:
        """A new world, which has not been reset. With `vary`, each reset draws its settings."""
        remake = partial(_world_with, self.scenario.name, self.preset, self.settings)
        if ranges_of(self.settings):
            return varied_world(self.settings, remake)
        world = call("a scenario's world", self.scenario.world, settings=self.settings, preset=self.preset)
        if world.contract.scenario != self.scenario.name:  # a copy of a scenario under another name
            world.contract = replace(world.contract, scenario=self.scenario.name)
        if getattr(self.settings, "shaped", False):
            from satcache_env.shaping.world import ShapedWorld

            world = ShapedWorld(world)
        world.remake = remake
        return world

    def bound(self, seed: int) -> dict[str, float]:
        """The metrics of the `bound` row on this seed."""
        return call("a scenario's bound", self.scenario.bound, world=self.drawn(seed).world().unwrapped, seed=seed)

    def draw(self, seed: int) -> dict[str, Any]:
        """The values that `vary` gives its settings in the episode with this seed."""
        return draw(self.settings, checked_seed(seed))

    def drawn(self, seed: int) -> "Task":
        """The task of that one episode, which is the same as with those values given by hand."""
        return self.fixed(**self.draw(seed)) if ranges_of(self.settings) else self

    def fixed(self, **values: Any) -> "Task":
        """The task with these values of its settings, and with nothing left to draw."""
        return replace(self, settings=fixed(self.settings, values))

    def changed(self, **settings: Any) -> "Task":
        """The same task, with these settings changed. One that was drawn no longer is."""
        if not settings:
            return self
        values = laid_over(self.settings.model_dump(), settings)
        changed = replace(self, settings=validate(self.scenario.settings, values))
        changed.warn_of_idle(settings)
        return changed

    def warn_of_idle(self, given: Mapping[str, Any], others: Iterable[Settings] = ()) -> None:
        """Warn of each `given` setting that asks for a change and has no effect.

        Args:
            given: What the user set.
            others: The settings of the worlds that policies make from this one. An effect in any of them counts.
        """
        if not given:
            return
        settings = self.settings
        usual = validate(self.scenario.settings, self.scenario.presets[self.preset])
        ranges = ranges_of(settings)
        idle = settings.unused()
        for other in (*others, *self._ends()):
            idle = {key: idle[key] for key in other.unused() if key in idle}
        for key in ranges.keys() & idle.keys():
            if ranges[key] != ranges_of(usual).get(key):
                warnings.warn(f"drawing {key} has no effect: {idle[key]}", SatCacheWarning, stacklevel=3)
        idle |= dict.fromkeys(ranges, f"{VARY} draws it for each episode")
        idle = {key: why for key, why in idle.items() if getattr(settings, key) != getattr(usual, key)}
        replaced = settings.replaced()
        for key, why in (idle | replaced).items():
            if key in given and (key not in replaced or float(given[key]) != getattr(settings, key)):
                joint = " " if why.startswith("unless") else ": "
                warnings.warn(
                    f"the setting {key}={given[key]} has no effect{joint}{why}", SatCacheWarning, stacklevel=3
                )

    def _ends(self) -> Iterator[Settings]:
        """The settings at each end of each range."""
        for key, spec in ranges_of(self.settings).items():
            for value in values_to_check(self.scenario.settings, key, spec):
                yield fixed(self.settings, {key: value})

    def code(self) -> Hashes:
        """The user's code that its worlds run: a scenario, a reward, an eviction, and whatever else it names."""
        words = re.findall(r"\w+", str(list(self.settings.model_dump(mode="json").values())))
        return code_behind({self.scenario.name, *words})

    def changes(self) -> dict[str, Any]:
        """The settings that differ from the preset's."""
        preset = task(self.scenario.name, self.preset).settings.model_dump(mode="json")
        return {key: value for key, value in self.settings.model_dump(mode="json").items() if value != preset[key]}


def _world_with(scenario: str, preset: str, settings: Settings, values: Mapping[str, Any]) -> World:
    """It takes the scenario's name, so that a world which holds this function can be pickled."""
    return Task(find(scenario), preset, fixed(settings, values)).world()


def task(scenario: str, /, preset: str = "default", **settings: Any) -> Task:
    """Check a scenario's settings, without building anything.

    Args:
        scenario: A name from `satcache list`.
        preset: The settings to start from.
        **settings: Those that differ from the preset's.

    Returns:
        The task, from which worlds and bounds are made.
    """
    chosen = quiet_task(scenario, preset, settings)
    chosen.warn_of_idle(settings)
    return chosen


def quiet_task(scenario: str, preset: str, settings: Mapping[str, Any]) -> Task:
    """`task`, for a caller that will call `warn_of_idle` itself, once it knows what its policies change."""
    found = find(scenario)
    preset = str(preset).lower()
    if preset not in found.presets:
        raise unknown(f"{found.name} preset", str(preset), found.presets)
    return Task(found, preset, validate(found.settings, laid_over(found.presets[preset], settings)))


def make(
    scenario: str,
    /,
    preset: str = "default",
    *,
    seed: int | None = None,
    render_mode: str | None = None,
    **settings: Any,
) -> SatCacheEnv:
    """Build a scenario as a PettingZoo `ParallelEnv`.

    Args:
        scenario: A name from `satcache list`.
        preset: The settings to start from.
        seed: For the first `reset` that is given none.
        render_mode: "rgb_array", if `render` is to give pictures.
        **settings: Those that differ from the preset's, which `satcache list SCENARIO` shows.

    Returns:
        The environment, which has not been reset.
    """
    return SatCacheEnv(task(scenario, preset, **settings).world(), seed, render_mode)


def make_vector(
    scenario: str, /, num_envs: int = 1, preset: str = "default", *, workers: int | None = None, **settings: Any
) -> VectorEnv:
    """Build copies of a scenario that are stepped together, on arrays of [env, agent, ...].

    Args:
        scenario: A name from `satcache list`.
        num_envs: How many copies.
        preset: The settings to start from.
        workers: Processes that share them, this one included; by default one for each core, if the work is worth it.
        **settings: Those that differ from the preset's.

    Returns:
        The vector, which has not been reset.
    """
    num_envs = count_of("num_envs", num_envs)
    chosen = task(scenario, preset, **settings)
    return VectorEnv([chosen.world() for _ in range(num_envs)], workers)


def register_all() -> None:
    """Enter the built-in scenarios."""
    for name in BUILT_IN:
        _enter(name, f"satcache_env.scenarios.{name}.env:SCENARIO")


def _enter(name: str, scenario: Scenario | str) -> None:
    """In our list, in Gymnasium's registry, and in PettingZoo's, which it has from version 1.27."""
    new = name not in SCENARIOS
    SCENARIOS[name] = scenario
    if not new:
        return
    if hasattr(pettingzoo, "register"):
        pettingzoo.register("parallel", f"satcache/{name}-v0", partial(make, name))
    # Gymnasium loads these by name when one is made. The first needs policies, so it lives with them.
    views = "satcache_env.adapters.gym_views"
    gymnasium.register(f"satcache/{name}-v0", "satcache_agents.among:one_agent", kwargs={"scenario": name})
    gymnasium.register(
        f"satcache/{name}_controller-v0",
        f"{views}:ControllerEnv",
        vector_entry_point=f"{views}:ControllerVectorEnv",
        kwargs={"scenario": name},
    )
