"""Give an outside library a network that scores each candidate. A flat MLP does not cope with the full presets.

python examples/with_sb3_candidates.py [SCENARIO [PRESET [AGENT_STEPS]]]
"""

import sys
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from with_sb3 import PPO, as_policy

from satcache_agents import PolicySpec
from satcache_env.adapters.sb3 import SatCacheVecEnv
from satcache_env.registry import find
from satcache_eval import benchmark, print_results

from stable_baselines3.common.policies import ActorCriticPolicy  # isort: skip


class PerCandidate(nn.Module):
    """Stands in for SB3's MlpExtractor. The actor's half gives one number a candidate; the critic's pools them."""

    def __init__(self, candidates: int, features: int, choice: bool, hidden: int = 32) -> None:
        super().__init__()
        self.shape = (-1, candidates, features)
        self.choice = choice
        self.latent_dim_pi = candidates
        self.latent_dim_vf = hidden
        self.actor = nn.Sequential(nn.Linear(features, hidden), nn.Tanh(), nn.Linear(hidden, 1))
        self.critic = nn.Sequential(nn.Linear(features, hidden), nn.Tanh())

    def forward_actor(self, observations: Tensor) -> Tensor:
        rows = observations.view(self.shape)
        values = self.actor(4 * rows - 2)[..., 0]
        return values.masked_fill(rows[..., 0] == 0, -1e4) if self.choice else values.sigmoid()

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(4 * observations.view(self.shape) - 2).mean(1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class CandidatePolicy(ActorCriticPolicy):
    def __init__(self, *arguments: Any, network: nn.Module, **keywords: Any) -> None:
        self.build_network = lambda: network
        super().__init__(*arguments, **keywords)
        self.action_net = nn.Identity()  # SB3's last layer would mix the candidates again

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = self.build_network()


def main(scenario: str = "soc_video", preset: str = "tiny", steps: str = "200000") -> None:
    torch.manual_seed(0)
    env = SatCacheVecEnv(scenario, copies=2, preset=preset)
    network = PerCandidate(env.contract.candidates, len(env.contract.feature_names), env.contract.action == "choice")
    extras = {"network": network, "log_std_init": -1.5}
    model = PPO(CandidatePolicy, env, n_steps=128, batch_size=256, gamma=0.5, policy_kwargs=extras, seed=0)
    reference = find(scenario).reference
    policies: dict[str, PolicySpec] = {reference: reference, "ppo": partial(as_policy, model.learn(int(steps)))}
    print_results(benchmark(scenario, policies, preset=preset, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
