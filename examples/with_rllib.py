"""Train RLlib's PPO, shared by all agents, and benchmark it.

python examples/with_rllib.py [SCENARIO [PRESET [STEPS [compact]]]]

RLlib starts Ray even with no runners. RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 keeps it on 127.0.0.1.
"""

import os
import sys
import time
from functools import partial

# isort: split (after the adapter, which says how to install them)
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig

from satcache_agents import Array, Batched, CompactBatched, PolicySpec
from satcache_env.adapters.rllib import SatCacheMultiAgentEnv
from satcache_env.registry import find
from satcache_eval import benchmark, print_results


def main(
    scenario: str = "soc_video", preset: str = "tiny", steps: str = "20000", interface: str = "candidates"
) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    ray.init(address="local", num_cpus=1, include_dashboard=False)
    batch = min(1000, int(steps) // 2)
    compact = {"interface": interface, "reward": "difference"} if interface == "compact" else {}
    algorithm = (
        PPOConfig()
        .environment(SatCacheMultiAgentEnv, env_config={"scenario": scenario, "preset": preset, "seed": 0, **compact})
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .env_runners(num_env_runners=0)
        .training(
            train_batch_size_per_learner=batch,
            minibatch_size=batch // 4 if compact else batch,
            num_epochs=4,
            gamma=0.5,
            lr=3e-4,
        )
        .build_algo()
    )
    started = time.monotonic()
    for _ in range(int(steps) // batch):
        algorithm.train()
    print(f"Trained for {time.monotonic() - started:.0f} s.")
    module = algorithm.get_module("shared")

    def predict(observations: Array) -> Array:
        outputs = module.forward_inference({"obs": torch.from_numpy(observations)})["action_dist_inputs"]
        actions = module.get_inference_action_dist_cls().from_logits(outputs).to_deterministic().sample().numpy()
        return actions if compact or actions.ndim == 1 else ((actions + 1) / 2).clip(0, 1)  # RLlib acts in [-1, 1]

    reference = find(scenario).reference
    policies: dict[str, PolicySpec] = {
        reference: reference,
        "rllib": partial(CompactBatched if compact else Batched, predict=predict),
    }
    print_results(benchmark(scenario, policies, preset=preset, jobs=1))
    algorithm.stop()
    ray.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
