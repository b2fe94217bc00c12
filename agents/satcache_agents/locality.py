"""A test that a policy's actions depend on no agent that is further away than it declares."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import SatCacheError, World
from satcache_env.core.arrays import Array
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import count_of
from satcache_env.user_code import call

TOLERANCE = 1e-6  # for rounding


class Unrepeatable(SatCacheError):
    """The policy gave other actions for the same observations, so nothing can be told from a change in them."""


def check_locality(world: World, policy: Policy, *, agents: int = 32, steps: int = 4, seed: int = 0) -> None:
    """Raise a `SatCacheError` if an action changes with the observations of agents that it may not hear from.

    A policy that knows "local" hears from nobody. One that knows "neighbours" hears from those within `message_rounds`
    links in each step. The policy runs for a few steps. Then, for one agent at a time, it runs again with noise in
    place of the features of every agent whose news could not have reached that one by the last step.

    Args:
        world: A world that suits the policy, as `satcache_eval.prepare` gives it. It is reset.
        policy: The policy. A central one or an oracle may read anything, and passes.
        agents: How many agents to try, drawn at random.
        steps: How many steps to run. The action of the last is compared.
        seed: Fixes the episode, the agents and the noise.
    """
    count = count_of("agents", agents)
    steps = count_of("steps", steps)
    if policy.knows not in ("local", "neighbours"):
        return
    rounds = getattr(world.contract.settings, "message_rounds", 1) if policy.knows == "neighbours" else 0
    world.reset(derived_seed("validation", seed))
    history = _recorded(world, policy, steps)
    actions = _last_actions(policy, history)
    if not _same(actions, _last_actions(policy, history)):
        raise Unrepeatable(
            "the policy's actions differ between two runs on the same observations, so its locality cannot be tested; "
            "let reset(seed) fix its randomness and clear its memory"
        )
    rng = np.random.default_rng(seed)
    active = np.flatnonzero(history[-1].infos.get("active", np.ones(len(actions))))
    for agent in rng.permutation(active)[:count]:
        heard = list(_heard_by(agent, history, rounds))[::-1]
        disturbed = [_with_noise(step, ~near, rng) for step, near in zip(history, heard, strict=True)]
        if not _same(actions[agent], _last_actions(policy, disturbed)[agent]):
            raise SatCacheError(_complaint(world.contract.agents[agent], policy.knows, rounds))


def _recorded(world: World, policy: Policy, steps: int) -> list[SimpleNamespace]:
    """What a `View` would read of the world in each step."""
    history: list[SimpleNamespace] = []
    call("a policy's reset", policy.reset, seed=0)
    while len(history) < steps and not world.done:
        requests: Any = getattr(world, "requests", None)
        history.append(
            SimpleNamespace(
                contract=world.contract,
                cycle=world.cycle,
                observations=world.observations.copy(),
                infos={key: rows.copy() for key, rows in world.infos.items()},
                requests=type(requests)(*map(np.copy, requests)) if hasattr(requests, "_fields") else requests,
                edge_index=world.edge_index().copy,
            )
        )
        world.step(call("a policy's act", policy.act, view=View(world, policy.knows)))
    return history


def _last_actions(policy: Policy, history: list[Any]) -> Array:
    call("a policy's reset", policy.reset, seed=0)
    for step in history:
        actions = call("a policy's act", policy.act, view=View(step, policy.knows))
    return np.array(actions, float)


def _heard_by(agent: int, history: list[SimpleNamespace], rounds: int) -> Iterator[Array]:
    """For each step, the last first: [agent], whether its observation then can bear on this agent's last action."""
    heard = np.arange(len(history[0].observations)) == agent
    for step in reversed(history):
        senders, receivers = step.edge_index()
        for _ in range(rounds):
            heard = heard.copy()
            heard[senders[heard[receivers]]] = True
        yield heard


def _with_noise(step: SimpleNamespace, far: Array, rng: np.random.Generator) -> SimpleNamespace:
    """Padding stays padding. Half of the values stay too, or messages that go by a matching id would all be lost."""
    observations = step.observations.copy()
    features = observations[far, :, 1:]
    noise = rng.random(features.shape, np.float32)
    observations[far, :, 1:] = np.where(rng.random(features.shape) < 0.5, noise, features) * observations[far, :, :1]
    return SimpleNamespace(**vars(step) | {"observations": observations})


def _same(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True))


def _complaint(agent: str, knows: str, rounds: int) -> str:
    if knows == "local":
        return (
            f"the action of {agent} depends on other agents' observations, but the policy declares knows = 'local'; "
            "use each agent's own rows alone, or declare 'neighbours' or 'central'"
        )
    return (
        f"the action of {agent} depends on an agent more than message_rounds={rounds} links away; "
        "pass fewer rounds of messages, raise message_rounds, or declare knows = 'central'"
    )
