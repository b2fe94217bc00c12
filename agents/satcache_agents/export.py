"""One agent's actor as a `torch.export` program, which runs with nothing but torch."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

import satcache_env
from satcache_agents.learners.base import ActorPolicy
from satcache_agents.resolve import PolicySpec, load_policy, world_settings
from satcache_env import SatCacheError
from satcache_env.core.settings import typed_path
from satcache_env.provenance import refuse_existing, write_files

FORMAT_VERSION = 1
ABOUT = "satcache.json"  # among the program's extra files


class _OneAgent(nn.Module):
    def __init__(self, actor: nn.Module, candidates: int) -> None:
        super().__init__()
        self.actor, self.candidates = actor, candidates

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
    """The program takes one flat float32 observation, of the size that these settings give, and returns the action."""
    path, task = typed_path(out), satcache_env.task(scenario, preset, **(settings or {}))
    contract = task.world().contract
    refuse_existing(path, overwrite)
    contract = task.changed(**world_settings(policy, contract)).world().contract
    loaded = load_policy(policy, contract)
    if not isinstance(loaded, ActorPolicy):
        raise SatCacheError(f"{policy} has no network to export; name a learner or a training folder")
    example = torch.ones(contract.candidates * len(contract.feature_names))
    program = torch.export.export(_OneAgent(loaded.actor.requires_grad_(False), contract.candidates), (example,))
    for node in program.graph.nodes:  # they would record paths of this machine
        node.meta.pop("stack_trace", None)
    about = {"format_version": FORMAT_VERSION, "scenario": contract.scenario, "action": contract.action}
    about |= {"candidates": contract.candidates, "feature_names": contract.feature_names}
    data = io.BytesIO()
    torch.export.save(program, data, extra_files={ABOUT: json.dumps(about)})
    write_files({path: data.getvalue()})
    return path
