"""Train BenchMARL's MADDPG, or for choices its IQL, for some seconds, and benchmark it. For agents of one group.

python examples/with_benchmarl.py [SCENARIO [PRESET [SECONDS [compact]]]]

With `compact`, it trains MAPPO through the compact interface.
"""

import sys
import tempfile
import time
from functools import partial
from typing import Any

import torch

# isort: split (after the adapter, which says how to install them)
from benchmarl.algorithms import IqlConfig, MaddpgConfig, MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.experiment.callback import Callback
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

from satcache_agents import Array, Batched, CompactBatched, PolicySpec
from satcache_env.adapters.benchmarl import SatCacheTask
from satcache_env.registry import find
from satcache_eval import benchmark, print_results


class OutOfTime(Exception):
    pass


class Deadline(Callback):
    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.seconds = seconds
        self.started = 0.0

    def on_batch_collected(self, batch: Any) -> None:
        self.started = self.started or time.monotonic()
        if self.experiment.n_iters_performed >= 2 and time.monotonic() - self.started > self.seconds:
            raise OutOfTime


def main(scenario: str = "soc_video", preset: str = "tiny", seconds: str = "60", interface: str = "candidates") -> None:
    compact = {"interface": interface, "reward": "difference"} if interface == "compact" else {}
    task = SatCacheTask(scenario, preset, **compact)
    config = ExperimentConfig.get_from_yaml()
    config.off_policy_n_envs_per_worker = 1
    config.off_policy_collected_frames_per_batch = 100
    config.off_policy_n_optimizer_steps = 20
    config.off_policy_train_batch_size = 32
    config.off_policy_memory_size = 2000  # a full-size step is 0.5 MB
    config.exploration_anneal_frames = 2000
    config.gamma = 0.5
    config.lr = 3e-4
    config.evaluation = False
    config.loggers = []
    algorithm = (MaddpgConfig if task.supports_continuous_actions() else IqlConfig).get_from_yaml()
    if compact:
        algorithm = MappoConfig.get_from_yaml()
        config.on_policy_n_envs_per_worker = 1
        config.on_policy_collected_frames_per_batch = 400
        config.on_policy_n_minibatch_iters = 4
        config.on_policy_minibatch_size = 50
    with tempfile.TemporaryDirectory() as config.save_folder:
        experiment = Experiment(
            task, algorithm, MlpConfig.get_from_yaml(), 0, config, callbacks=[Deadline(float(seconds))]
        )
        try:
            experiment.run()
        except OutOfTime:
            print(f"Trained on {experiment.total_frames:,} steps. The failure that BenchMARL reports is the deadline.")

    (group,) = experiment.group_map

    def predict(observations: Array) -> Array:
        seen = TensorDict({group: TensorDict({"observation": torch.from_numpy(observations)}, len(observations))})
        if task.supports_discrete_actions():  # a candidate's first feature says whether it is valid
            seen[group, "action_mask"] = seen[group, "observation"][:, :: len(task.contract.feature_names)] > 0
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return experiment.policy(seen)[group, "action"].numpy()

    reference = find(scenario).reference
    policies: dict[str, PolicySpec] = {
        "random": "random",
        reference: reference,
        "benchmarl": partial(CompactBatched if compact else Batched, predict=predict),
    }
    print_results(benchmark(scenario, policies, preset=preset, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
