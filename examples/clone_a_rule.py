"""Behaviour cloning: a network learns to act as `tuned_rule` does in leo_cdn, from recorded transitions alone.

satcache benchmark leo_cdn --policies tuned_rule --first-seed 100 --seeds 3 --no-bound \\
    --record transitions --record-share 0.05 --out runs/recorded
python examples/clone_a_rule.py runs/recorded
"""

import argparse

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents import Batched, Mlp
from satcache_env import Array, Contract
from satcache_eval import benchmark, print_results, read_results, read_transitions

GATEWAYS = 3  # an observation's first rows; the rest are items
BATCH = 128


class Clone(nn.Module):
    """One network for each gateway's row, and one for each item's."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.gateways = Mlp(features, 64, 64, 1)
        self.items = Mlp(features, 96, 96, 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The logarithms of the gateways' shares, and the items' values."""
        gateways = observations[:, :GATEWAYS]
        logits = 5 * self.gateways(gateways)[..., 0] - 1e4 * (1 - gateways[..., 0])
        return logits.log_softmax(-1), self.items(observations[:, GATEWAYS:])[..., 0]

    def loss(self, observations: Tensor, actions: Tensor) -> Tensor:
        log_shares, values = self(observations)
        shares = nn.functional.normalize(actions[:, :GATEWAYS], p=1)
        scores = actions[:, GATEWAYS:]
        errors = torch.where(scores > 0, values - scores, values.relu())  # 0 says only that it is not worth a write
        return (errors.abs() * observations[:, GATEWAYS:, 0]).mean() - 0.1 * (shares * log_shares).sum(-1).mean()

    @torch.no_grad()
    def actions(self, observations: Array) -> Array:
        log_shares, values = self(torch.from_numpy(observations))
        return torch.cat([log_shares.exp(), values.relu()], -1).numpy()


def fitted(folder: str, updates: int) -> Clone:
    """It keeps the observations in half precision. For a larger file, take one pass over it for each epoch."""
    batches = [
        (one.observations.astype(np.float16), one.actions) for one in read_transitions(folder, policy="tuned_rule")
    ]
    observations, actions = (torch.from_numpy(np.concatenate(column)) for column in zip(*batches, strict=True))
    torch.manual_seed(0)
    clone = Clone(observations.shape[-1])
    optimiser = torch.optim.Adam(clone.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=updates)
    for rows in torch.randint(len(actions), (updates, BATCH)):
        optimiser.zero_grad()
        clone.loss(observations[rows].float(), actions[rows]).backward()
        optimiser.step()
        schedule.step()
    return clone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", help="A benchmark of tuned_rule with recorded transitions.")
    parser.add_argument("--updates", type=int, default=6000)
    parser.add_argument("--seeds", type=int, default=10, help="On which to compare the two.")
    chosen = parser.parse_args()
    torch.set_flush_denormal(True)
    clone = fitted(chosen.folder, chosen.updates)

    def cloned(contract: Contract) -> Batched:
        shape = -1, contract.candidates, len(contract.feature_names)
        policy = Batched(contract, lambda flat: clone.actions(flat.reshape(shape)))
        policy.learns_from = "tuning"  # all that it knows comes from the rule
        return policy

    run = read_results(chosen.folder).run
    world = {"preset": run["preset"], "settings": run["settings"]}
    results = benchmark(
        "leo_cdn", {"tuned_rule": "tuned_rule", "clone": cloned}, seeds=chosen.seeds, bound=False, **world
    )
    print_results(results)
    difference = results.difference("clone", "tuned_rule")
    print(
        f"clone - tuned_rule: {difference.text('+.2f')} ms, or {difference.mean / results.mean('tuned_rule').mean:+.1%}"
    )


if __name__ == "__main__":
    main()
