"""One episode of one policy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from satcache_agents import Placement, Policy, View
from satcache_agents.each_world import for_each_world
from satcache_agents.policy import messages_of
from satcache_agents.resolve import PolicySpec, resolve
from satcache_agents.resolved import Given, Resolved
from satcache_env import Array, Contract, SatCacheError, Task
from satcache_env.caching.eviction import users_eviction
from satcache_env.core.lock_step import Episode, run_alone
from satcache_env.core.seeds import derived_seed
from satcache_env.core.world import World
from satcache_env.shaping.registry import FEATURES, REWARDS
from satcache_env.sources import Hashes, joined
from satcache_env.user_code import call


class Watcher:
    """What is told of an episode as it runs."""

    def after_reset(self) -> None:
        pass

    def after_step(self, rewards: Array) -> None:
        pass

    def findings(self) -> dict[str, Any]:
        """What it hands back from a finished episode, by name. It may have to travel to another process."""
        return {}

    def close(self) -> None:
        pass


@dataclass
class _Calling(Watcher):
    function: Callable[[Array], None]

    def after_step(self, rewards: Array) -> None:
        self.function(rewards)


class Prepared(NamedTuple):
    world: World
    policy: Policy
    resolved: Resolved
    changes: dict[str, Any]  # the settings in which the world differs from the task's
    usual: Contract  # of the task's own world

    def code(self, task: Task) -> Hashes:
        """The user's code behind the policy, and behind any settings that it changes."""
        return joined(self.resolved.code(), replace(task, settings=self.world.contract.settings).code())

    @property
    def runs_users_code(self) -> bool:
        settings = self.world.contract.settings
        users_features = FEATURES.keys() & getattr(settings, "features", ())
        shaped_by_users = users_features or getattr(settings, "reward", None) in REWARDS
        evicts = users_eviction(str(getattr(settings, "caching", "")))
        return bool(shaped_by_users or evicts) or not self.resolved.is_built_in


def prepare(task: Task, spec: PolicySpec) -> tuple[World, Policy]:
    """Build a world and a policy for `rollout`.

    Args:
        task: From `satcache_env.task`.
        spec: A policy, named in any way that `load_policy` takes.

    Returns:
        The world, with any settings that the policy changes, and the policy. Under `vary`, both follow each seed.
    """
    prepared = prepared_for(task, spec)
    return prepared.world, prepared.policy


def prepared_for(task: Task, spec: PolicySpec, usual: Contract | None = None) -> Prepared:
    """`usual` is the contract of the task's own world. Without it, one is built to learn what the policy changes."""
    world = None
    if usual is None:
        world = task.world()
        usual = world.contract
    resolved = resolve(spec, usual)
    changes = resolved.world_settings(usual)
    if changes or world is None:
        world = task.changed(**changes).world()
    policy = resolved.build(world.contract)
    if isinstance(policy, Placement) and getattr(world.contract.settings, "caching", None) != "placement":
        changes = {"caching": "placement"} | Given(policy).world_settings(usual)  # as when a function made it
        world = task.changed(**changes).world()
    policy = for_each_world(policy, resolved.build, world.contract.settings)
    return Prepared(world, policy, resolved, changes, usual)


def rollout(world: World, policy: Policy, seed: int, watch: Callable[[Array], None] | None = None) -> dict[str, float]:
    """Run one episode.

    Args:
        world: The world, which is reset.
        policy: A policy that was built for it.
        seed: The episode's seed.
        watch: Called after each step with the rewards, [agent].

    Returns:
        The episode's metrics.
    """
    return run_alone(episode(world, policy, seed, [_Calling(watch)] if watch else []))


def episode(world: World, policy: Policy, seed: int, watchers: Sequence[Watcher] = ()) -> Episode[dict[str, float]]:
    """`rollout`, in the form that can run in lock-step with others."""
    world.reset(seed)
    for watcher in watchers:
        watcher.after_reset()
    call("a policy's reset", policy.reset, seed=derived_seed("policy", seed))
    view = View(world, policy.knows)
    while not world.done:
        actions = call("a policy's act", policy.act, view=view)
        world.unwrapped.policy_messages = messages_of(policy, world.contract)  # which may change from step to step
        yield
        rewards = world.step(actions)
        for watcher in watchers:
            watcher.after_step(rewards)
        yield
    metrics = world.metrics()
    if metrics.get("requests") and not math.isfinite(metrics.get("delay_ms", 0)):
        raise SatCacheError(f"the episode's delay_ms is {metrics['delay_ms']}; some setting or action is too extreme")
    return metrics
