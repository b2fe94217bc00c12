"""Refine the weights of uav_relief's tuned_rule by policy gradient, and store them if they do better in validation.

python benchmarks/fit_steering.py [--preset NAME] [--steps N] [--seed N]

The rule's scores become the logits of mappo_paired's actor. A search by `satcache tune` gets one number from an
episode, and this one from every decision, which suits 50 weights better.
"""

import argparse
import json
import tempfile

import torch
from torch import Tensor, nn

from satcache_agents.baselines.steering import CROWD_WEIGHTS, FEATURES, PAD, TERMS, SteeringRule
from satcache_agents.checkpoint import BEST, WEIGHTS, read_arrays
from satcache_agents.learners.mappo import Actor, MappoConfig
from satcache_agents.learners.mappo_paired import MappoPaired
from satcache_agents.registry import TUNED_FILE, tuned
from satcache_env import Contract
from satcache_env.provenance import write_json
from satcache_train import train

SHARPNESS = 17  # logits for each unit of the rule's score
SETTINGS = {
    **{"parallel_worlds": 64, "twins": 4, "rollout_steps": 1920, "discount": 0.95, "gae_lambda": 0.75},
    **{"learning_rate": 1.5e-3, "entropy": 0.01, "eval_episodes": 150},
}


class Scores(nn.Module):
    """The rule's score of each row, with its weights as parameters."""

    def __init__(self, contract: Contract) -> None:
        super().__init__()
        weights = CROWD_WEIGHTS | SteeringRule(contract, **tuned(contract.scenario, contract.preset, "tuned_rule")).k
        self.weights = nn.Parameter(torch.tensor([weights[name] for name in TERMS]))
        places = [
            (for_pads, FEATURES.index(first), FEATURES.index(second)) for for_pads, first, second in TERMS.values()
        ]
        self.places = tuple(torch.tensor(places).T)

    def forward(self, rows: Tensor) -> Tensor:
        forms = torch.zeros(2, len(FEATURES), len(FEATURES)).index_put(self.places, self.weights, accumulate=True)
        of_crowd, of_pad = ((rows @ form * rows).sum(-1, keepdim=True) for form in forms)
        return SHARPNESS * torch.where(rows[..., PAD, None] > 0, of_pad, of_crowd)


class RuleLearner(MappoPaired):
    @staticmethod
    def new_actor(contract: Contract, config: MappoConfig) -> Actor:
        actor = Actor(contract, config)
        actor.network = Scores(contract)  # type: ignore[assignment]
        return actor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--steps", type=int, default=576_000)
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    settings = SETTINGS | {"eval_every": chosen.steps}
    with tempfile.TemporaryDirectory() as folder:
        run = train("uav_relief", RuleLearner, folder, agent_settings=settings, **vars(chosen))
        arrays, _ = read_arrays(run.folder / BEST / WEIGHTS)
    before, after = (row["delay_ms"] for row in run.log)
    print(f"The delay in validation went from {before:.0f} to {after:.0f} ms.")
    if after < before:
        weights = dict(zip(TERMS, arrays["network.weights"].tolist(), strict=True))
        scale = weights.pop("unserved")
        table = json.loads(TUNED_FILE.read_text())
        constants = {name: round(weight / scale, 4) for name, weight in weights.items()}
        table["uav_relief"].setdefault(chosen.preset, {})["tuned_rule"] = constants
        write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
