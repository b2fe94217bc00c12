"""One agent's actor as a `torch.export` program or an ONNX model, which run without SatCache."""

import io
import json
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import satcache_env
from satcache_agents.learners.actor_policy import ActorPolicy
from satcache_agents.locality import Unrepeatable, check_locality
from satcache_agents.policy import Policy, View
from satcache_agents.resolve import PolicySpec, resolve
from satcache_env import SatCacheError, SatCacheWarning, World
from satcache_env.core.ranges import ranges_of
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import typed_path
from satcache_env.errors import MissingExtra, require_extra
from satcache_env.provenance import refuse_existing, write_files

FORMAT_VERSION = 1
ABOUT = "satcache.json"  # among the program's extra files, or the model's metadata
CHECKED_STEPS = 4
CHECKED_AGENTS = 8
LEAST_AGREEMENT = 0.75


class _OneAgent(nn.Module):
    def __init__(self, actor: nn.Module, candidates: int) -> None:
        super().__init__()
        self.actor = actor
        self.candidates = candidates

    def forward(self, observation: Tensor) -> Tensor:
        return self.actor(observation.reshape(1, self.candidates, -1))[0]


def export(
    scenario: str,
    policy: PolicySpec,
    out: str | Path,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a program that takes one agent's flat float32 observation, and returns its action.

    Args:
        scenario: A name from `satcache list`.
        policy: A learner's name, or a training folder.
        out: The file. One that ends in .onnx is portable. Any other is for this release of torch.
        preset: The settings to start from. With `settings`, they fix the size of the observation.
        settings: Those that differ from the preset's.
        overwrite: Whether to replace the file.

    Returns:
        The file.
    """
    path = typed_path(out)
    task = satcache_env.task(scenario, preset, **(settings or {}))
    if drawn := ranges_of(task.settings):
        values = ", ".join(f"{key}={getattr(task.settings, key)}" for key in drawn)
        warnings.warn(f"an exported actor is for one world, and this one has {values}", SatCacheWarning, stacklevel=2)
        task = task.fixed()
    contract = task.world().contract
    refuse_existing(path, overwrite)
    if portable := path.suffix.lower() == ".onnx":
        require_extra("onnx", "onnx", "onnxscript")
    resolved = resolve(policy, contract)
    world = task.changed(**resolved.world_settings(contract)).world()
    contract = world.contract
    loaded = resolved.build(contract)
    if not isinstance(loaded, ActorPolicy):
        raise SatCacheError(f"{policy} has no network to export; name a learner or a training folder")
    _require_one_observation(policy, loaded, world)
    example = torch.ones(contract.candidates * len(contract.feature_names))
    program = torch.export.export(_OneAgent(loaded.actor.requires_grad_(False), contract.candidates), (example,))
    for node in program.graph.nodes:  # they would record paths of this machine
        node.meta.pop("stack_trace", None)
    _require_same_actions(policy, resolved.build(contract), program.module(), world)
    about = {"format_version": FORMAT_VERSION, "scenario": contract.scenario, "action": contract.action}
    about |= {"candidates": contract.candidates, "feature_names": contract.feature_names, "torch": torch.__version__}
    write_files({path: (_as_onnx if portable else _as_pt2)(program, json.dumps(about))})
    return path


def _require_one_observation(name: PolicySpec, policy: ActorPolicy, world: World) -> None:
    """Refuse an actor whose action takes more than one agent's present observation."""
    refusal = f"{name} cannot be exported as a function of one agent's observation"
    advice = "run it from its checkpoint, with satcache_agents.load_policy"
    if policy.knows != "local":
        raise SatCacheError(f"{refusal}, since it knows {policy.knows!r}; {advice}")
    if policy.is_recurrent:
        raise SatCacheError(f"{refusal}, since it keeps a state from step to step; {advice}")
    try:
        check_locality(world, policy, agents=CHECKED_AGENTS, steps=CHECKED_STEPS)
    except Unrepeatable:
        raise SatCacheError(f"{refusal}, since it keeps a state or draws random numbers; {advice}") from None
    except SatCacheError as error:
        raise SatCacheError(f"{refusal}: {error}") from error


def _require_same_actions(name: PolicySpec, policy: Policy, program: nn.Module, world: World) -> None:
    """Run both for a few steps. Rounding may break a tie the other way, so most actions must agree, and not all."""
    world.reset(derived_seed("validation", 0))
    policy.reset(0)
    agreed = []
    while world.cycle < CHECKED_STEPS and not world.done:
        actions = policy.act(View(world, policy.knows))
        for agent in np.flatnonzero(world.infos.get("active", np.ones(len(actions))))[:CHECKED_AGENTS]:
            exported = program(torch.from_numpy(world.observations[agent].ravel()))
            agreed.append(np.allclose(exported.detach().numpy(), actions[agent], atol=1e-4))
        world.step(actions)
    if sum(agreed) < LEAST_AGREEMENT * len(agreed):
        raise SatCacheError(
            f"{name} cannot be exported: alone, an agent's actor gives other actions than its policy does, as when it "
            "keeps a state from step to step; run it from its checkpoint, with satcache_agents.load_policy"
        )


def _as_pt2(program: Any, about: str) -> bytes:
    data = io.BytesIO()
    torch.export.save(program, data, extra_files={ABOUT: about})
    return data.getvalue()


def _as_onnx(program: Any, about: str) -> bytes:
    names: Any = {"input_names": ["observation"], "output_names": ["action"]}
    table: Any = {torch.ops.aten.sort.stable: _stable_sort}
    try:
        converted: Any = torch.onnx.export(program, dynamo=True, verbose=False, custom_translation_table=table, **names)
    except ImportError as error:  # torch imports a part of onnxscript that is named after a release of torch
        raise MissingExtra(
            f"onnxscript {version('onnxscript')} does not fit torch {torch.__version__} ({error}); "
            "run: pip install --upgrade onnx onnxscript"
        ) from error
    model = converted.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]
    model.metadata_props.add(key=ABOUT, value=about)
    return model.SerializeToString()


def _stable_sort(values: Any, stable: bool = True, dim: int = -1, descending: bool = False) -> tuple[Any, Any]:
    """torch has no ONNX form of a stable sort. ONNX's TopK is one, since it breaks ties by index."""
    from onnxscript import opset18

    length: Any = opset18.Constant(value_ints=[values.shape[dim]])
    return opset18.TopK(values, length, axis=dim, largest=descending)
