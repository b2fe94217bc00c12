"""A world whose settings may differ from one episode to the next. It builds a scenario's own world for each."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.ranges import VARY, draw, ranges_of, values_to_check
from satcache_env.core.seeds import checked_seed, next_seed
from satcache_env.core.settings import Settings
from satcache_env.core.world import Maker, World
from satcache_env.errors import SatCacheError, SatCacheWarning, unknown


def _of_the_episode(name: str) -> Any:
    return property(attrgetter(f"current.{name}"), lambda self, value: setattr(self.current, name, value))


class VariedWorld(World):
    """Whatever it lacks, it takes from the world of the present episode.

    Attributes:
        current: That world.
        drawn: The settings that were drawn or given for it.
        stated: The contract as the user gave it, with `vary`. `contract` is the episode's, once there is one.
    """

    offers = _of_the_episode("offers")
    central_reads = _of_the_episode("central_reads")
    source_names = _of_the_episode("source_names")
    has_causes = _of_the_episode("unwrapped.has_causes")
    has_snapshots = _of_the_episode("unwrapped.has_snapshots")
    place_names = _of_the_episode("unwrapped.place_names")
    city_table = _of_the_episode("city_table")
    most_sharing = _of_the_episode("most_sharing")
    warmup_steps = _of_the_episode("warmup_steps")
    policy_messages = _of_the_episode("policy_messages")
    cautions = _of_the_episode("cautions")
    seed = _of_the_episode("seed")
    cycle = _of_the_episode("cycle")
    others = _of_the_episode("others")
    edge_index = _of_the_episode("edge_index")
    outcomes = _of_the_episode("outcomes")
    located_requests = _of_the_episode("unwrapped.located_requests")
    causes = _of_the_episode("unwrapped.causes")
    request_places = _of_the_episode("unwrapped.request_places")
    circumstances = _of_the_episode("unwrapped.circumstances")
    snapshot = _of_the_episode("unwrapped.snapshot")
    difference_rewards = _of_the_episode("unwrapped.difference_rewards")
    draw = _of_the_episode("unwrapped.draw")
    view_module = _of_the_episode("unwrapped.view_module")

    def __init__(self, world: World, stated: Contract, make: Maker) -> None:
        self.current = world
        self.contract = self.stated = stated
        self.make = make
        self.drawn: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "current":  # as when it is being unpickled
            raise AttributeError(name)
        return getattr(self.current, name)

    def reset(self, seed: int | None = None, settings: Mapping[str, Any] | None = None) -> None:
        """`settings` hold for this episode alone. If they are refused, the last episode stays as it was."""
        seed = next_seed(self.seed) if seed is None else checked_seed(seed)
        drawn = draw(self.stated.settings, seed) | dict(settings or {})
        world = self.current
        if drawn or self.drawn:
            world = self.world_with(drawn)
        world.reset(seed)
        self.current = world
        self.contract = world.contract
        self.drawn = {key: getattr(world.contract.settings, key) for key in drawn}

    def world_with(self, values: Mapping[str, Any]) -> World:
        """A new world with these values of its settings, which must leave the agents and the spaces as they are."""
        world = self.make(values)
        if change := _change_of_spaces(self.stated, world.contract):
            culprits = [key for key in values if self._changes_spaces_alone(key, values[key])]
            named = ", ".join(f"{key}={values[key]}" for key in culprits or values)
            raise SatCacheError(f"{named} would change {change}")
        return world

    def _changes_spaces_alone(self, key: str, value: Any) -> bool:
        try:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
                return bool(_change_of_spaces(self.stated, self.make({key: value}).contract))
        except SatCacheError:  # it is valid only together with another
            return True

    def step_checked(self, actions: Array, into: dict[str, Array] | None = None) -> Array:
        return self.current.step_checked(actions, into)

    def _start(self, seed: int) -> None:
        self.reset(seed)

    def _advance(self, actions: Array) -> Array:
        return self.step_checked(actions)

    @property
    def unwrapped(self) -> World:
        return self.current.unwrapped

    @property
    def max_cycles(self) -> int:
        return self.current.max_cycles

    def state(self) -> Array:
        return self.current.state()

    def metrics(self) -> dict[str, float]:
        return self.current.metrics()


def varied_world(settings: Settings, make: Maker) -> VariedWorld:
    """The world of settings that have ranges. Those that cannot be run are refused here, before any episode."""
    world = make({})
    varied = VariedWorld(world, replace(world.contract, settings=settings), make)
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        make({})
        given_already = {str(warning.message) for warning in caught or ()}
        longest = max(end.contract.max_cycles for end in _at_the_ends(varied))
    for message in dict.fromkeys(str(warning.message) for warning in caught or ()):
        if message not in given_already:
            warnings.warn(f"at an end of the ranges, {message}", SatCacheWarning, stacklevel=2)
    varied.contract = varied.stated = replace(varied.stated, max_cycles=max(longest, world.contract.max_cycles))
    return varied


def _at_the_ends(varied: VariedWorld) -> Iterator[World]:
    """A world at each end of each range, and for each choice."""
    settings = varied.stated.settings
    for key, spec in ranges_of(settings).items():
        for value in values_to_check(type(settings), key, spec):
            try:
                yield varied.world_with({key: value})
            except SatCacheError as error:
                raise SatCacheError(f"setting {VARY}.{key}={spec}: {error}") from None


def known_settings(contract: Contract, options: Any) -> dict[str, Any]:
    """Those of `reset`'s options that are settings. Any other gets a warning, since libraries pass their own."""
    if not isinstance(options, Mapping | None):
        raise SatCacheError(f"options must be a dict of settings, not {type(options).__name__}")
    if not options:
        return {}
    fields = getattr(type(contract.settings), "model_fields", {})
    for key in map(str, options):
        if key.partition(".")[0] == VARY:
            raise SatCacheError("options give one episode's values; give vary when you make the environment")
        if key not in fields:
            warnings.warn(f"reset ignores an option: {unknown('setting', key, fields)}", SatCacheWarning, stacklevel=3)
    return {key: value for key, value in options.items() if key in fields}


def as_varied(world: World) -> VariedWorld:
    if isinstance(world, VariedWorld):
        return world
    if world.remake is None:
        raise SatCacheError("this world takes no options, as it was built by hand; build it with satcache_env.make")
    return VariedWorld(world, world.contract, world.remake)


def restarted(world: World, seed: int | None, settings: Mapping[str, Any] | None) -> World:
    """The world at the start of an episode with these settings. The first such episode wraps it."""
    if not settings:
        world.reset(seed)
        return world
    varied = as_varied(world)
    varied.reset(seed, settings)
    return varied


def drawn_in(world: World) -> dict[str, Any]:
    return dict(world.drawn) if isinstance(world, VariedWorld) else {}


def _change_of_spaces(old: Contract, new: Contract) -> str:
    """What differs, and what to do about it; or nothing."""
    mend = "which must stay the same in every episode; make another environment for it"
    if new.agents != old.agents:
        return f"the agents ({len(old.agents)} now, and {len(new.agents)} then), {mend}"
    if (new.feature_names, new.action, new.weight_names) != (old.feature_names, old.action, old.weight_names):
        return f"the features or the kind of action, {mend}"
    if new.candidates != old.candidates:
        if hasattr(old.settings, "candidates"):
            mend += ", or fix their number with the setting candidates"
        return f"the spaces ({old.candidates} candidates now, and {new.candidates} then), {mend}"
    if new.state_size != old.state_size:
        return f"the space of state() ({old.state_size} numbers now, and {new.state_size} then), {mend}"
    return ""
