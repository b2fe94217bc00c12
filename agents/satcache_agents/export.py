"""One agent's actor as a `torch.export` program or an ONNX model, which run without SatCache."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

import satcache_env
from satcache_agents.learners.base import ActorPolicy
from satcache_agents.resolve import PolicySpec, resolve
from satcache_env import SatCacheError
from satcache_env.core.settings import typed_path
from satcache_env.errors import require_extra
from satcache_env.provenance import refuse_existing, write_files

FORMAT_VERSION = 1
ABOUT = "satcache.json"  # among the program's extra files, or the model's metadata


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
    contract = task.world().contract
    refuse_existing(path, overwrite)
    if portable := path.suffix.lower() == ".onnx":
        require_extra("onnx", "onnx", "onnxscript")
    resolved = resolve(policy, contract)
    contract = task.changed(**resolved.world_settings(contract)).world().contract
    loaded = resolved.build(contract)
    if not isinstance(loaded, ActorPolicy):
        raise SatCacheError(f"{policy} has no network to export; name a learner or a training folder")
    example = torch.ones(contract.candidates * len(contract.feature_names))
    program = torch.export.export(_OneAgent(loaded.actor.requires_grad_(False), contract.candidates), (example,))
    for node in program.graph.nodes:  # they would record paths of this machine
        node.meta.pop("stack_trace", None)
    about = {"format_version": FORMAT_VERSION, "scenario": contract.scenario, "action": contract.action}
    about |= {"candidates": contract.candidates, "feature_names": contract.feature_names, "torch": torch.__version__}
    write_files({path: (_as_onnx if portable else _as_pt2)(program, json.dumps(about))})
    return path


def _as_pt2(program: Any, about: str) -> bytes:
    data = io.BytesIO()
    torch.export.save(program, data, extra_files={ABOUT: about})
    return data.getvalue()


def _as_onnx(program: Any, about: str) -> bytes:
    names: Any = {"input_names": ["observation"], "output_names": ["action"]}
    table: Any = {torch.ops.aten.sort.stable: _stable_sort}
    converted: Any = torch.onnx.export(program, dynamo=True, verbose=False, custom_translation_table=table, **names)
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
