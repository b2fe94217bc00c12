"""The processor time in which MAPPO reaches the delay of `busiest` on uav_relief: ours, and BenchMARL's.

Both run on one thread, and are scored on the same validation seeds. Scoring and building are not timed.
It needs the extra `benchmarl`.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from statistics import fmean, median
from typing import Any

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.experiment.callback import Callback
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

import satcache_env
from satcache_agents import Array, Batched, PolicySpec
from satcache_env.adapters.benchmarl import SatCacheTask
from satcache_env.core.seeds import derived_seed
from satcache_eval import prepare, rollout
from satcache_train.plan import TrainingRequest
from satcache_train.replica import Replica

SCENARIO = "uav_relief"
SEEDS = [derived_seed("validation", number) for number in range(10)]
STEPS_BETWEEN_SCORES = 960
OUR_RUNS = 3
MOST_S = 300


def delay_ms(policy: PolicySpec) -> float:
    world, acting = prepare(satcache_env.task(SCENARIO), policy)
    return fmean(rollout(world, acting, seed)["delay_ms"] for seed in SEEDS)


def ours_s(target_ms: float, seed: int) -> float:
    plan = TrainingRequest(SCENARIO, "mappo", None, {}, {}, seed).plan()
    replica = Replica(plan, 0, torch.device("cpu"))
    replica.start(None)
    learner = replica.learner
    spent_s = 0.0
    for step in range(0, plan.config.steps, STEPS_BETWEEN_SCORES):
        started = time.process_time()
        replica.train(range(step, step + STEPS_BETWEEN_SCORES))
        spent_s += time.process_time() - started
        weights = {name: tensor.numpy() for name, tensor in learner.actor.state_dict().items()}
        if delay_ms(partial(learner.policy_from, config=plan.config, weights=weights)) <= target_ms:
            return spent_s
    return float("inf")


class Finished(Exception):
    pass


class Stopwatch(Callback):
    """Scores the policy every few rollouts, and ends the experiment at the target or at the limit."""

    def __init__(self, target_ms: float, score: Callable[[Any], float]) -> None:
        super().__init__()
        self.target_ms = target_ms
        self.score = score
        self.spent_s = 0.0
        self.last_ms = float("inf")
        self.started = 0.0

    def on_train_end(self, training_td: Any, group: str) -> None:
        self.spent_s += time.process_time() - self.started
        if self.experiment.n_iters_performed % 2:
            self.last_ms = self.score(self.experiment)
        if self.last_ms <= self.target_ms or self.spent_s > MOST_S:
            raise Finished
        self.started = time.process_time()


def score(experiment: Any) -> float:
    (group,) = experiment.group_map
    features = len(experiment.task.contract.feature_names)

    def predict(observations: Array) -> Array:
        seen = TensorDict({group: TensorDict({"observation": torch.from_numpy(observations)}, len(observations))})
        seen[group, "action_mask"] = seen[group, "observation"][:, ::features] > 0
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return experiment.policy(seen)[group, "action"].numpy()

    return delay_ms(partial(Batched, predict=predict))


def theirs(target_ms: float) -> Stopwatch:
    """With our discount and size of rollout, and few epochs. Its own defaults are made for far longer runs."""
    config = ExperimentConfig.get_from_yaml()
    config.gamma = 0.85
    config.lr = 1e-3  # it does worse at our 3e-3
    config.on_policy_n_envs_per_worker = 4
    config.on_policy_collected_frames_per_batch = STEPS_BETWEEN_SCORES
    config.on_policy_n_minibatch_iters = 4
    config.on_policy_minibatch_size = 120
    config.evaluation = False
    config.loggers = []
    algorithm = MappoConfig.get_from_yaml()
    algorithm.lmbda = 0.6
    algorithm.entropy_coef = 0.01
    stopwatch = Stopwatch(target_ms, score)
    with tempfile.TemporaryDirectory() as config.save_folder, suppress(Finished):
        task = SatCacheTask(SCENARIO)
        experiment = Experiment(task, algorithm, MlpConfig.get_from_yaml(), 0, config, callbacks=[stopwatch])
        stopwatch.started = time.process_time()
        experiment.run()
    return stopwatch


def main() -> None:
    torch.set_num_threads(1)
    target_ms = delay_ms("busiest")
    ours_s(target_ms, OUR_RUNS)  # which loads the compiled code
    our_s = median(ours_s(target_ms, seed) for seed in range(OUR_RUNS))
    print(f"busiest has {target_ms:,.0f} ms. Our MAPPO reaches that in {our_s:.1f} s.", flush=True)
    peer = theirs(target_ms)
    outcome = "reaches it in" if peer.last_ms <= target_ms else f"still has {peer.last_ms:,.0f} ms after"
    print(f"BenchMARL's {outcome} {peer.spent_s:.0f} s, which is {peer.spent_s / our_s:.0f} times as long.")


if __name__ == "__main__":
    main()
