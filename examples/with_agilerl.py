"""Train AgileRL's MADDPG, and benchmark it.

python examples/with_agilerl.py [SCENARIO [PRESET [STEPS]]]
"""

import sys
from functools import partial

import numpy as np
import torch

# isort: split (after the adapter, which says how to install them)
from agilerl.algorithms import MADDPG
from agilerl.components import ReplayBuffer
from agilerl.components.data import MultiAgentTransition, transition_to_tensordict

from satcache_agents import Array, Batched, PolicySpec
from satcache_env.adapters.agilerl import make_vec_env
from satcache_env.registry import find
from satcache_eval import benchmark, print_results

COPIES = 2


def main(scenario: str = "soc_video", preset: str = "tiny", steps: str = "4000") -> None:
    torch.manual_seed(0)
    env = make_vec_env(scenario, COPIES, preset, seed=0)
    names = list(env.possible_agents)
    spaces = [[space(name) for name in names] for space in (env.single_observation_space, env.single_action_space)]
    learner = MADDPG(*spaces, agent_ids=names, vect_noise_dim=COPIES, batch_size=32, gamma=0.5)
    memory = ReplayBuffer(10_000)
    seen, infos = env.reset()
    for step in range(int(steps) // COPIES):
        actions, raw = learner.get_action(seen, infos)
        before = {name: np.array(values) for name, values in seen.items()}  # AgileRL reuses its arrays
        seen, rewards, ended, cut, infos = env.step(actions)
        if not any(own.any() for own in cut.values()):  # after an episode's end, `seen` is of the next
            row = transition_to_tensordict(
                MultiAgentTransition(obs=before, action=raw, reward=rewards, next_obs=seen, done=ended)
            )
            row.batch_size = torch.Size([COPIES])
            memory.add(row)
        if len(memory) >= learner.batch_size and step % 4 == 0:
            learner.learn(memory.sample(learner.batch_size))
    env.close()
    learner.set_training_mode(False)

    def predict(observations: Array) -> Array:
        actions, _ = learner.get_action(dict(zip(names, observations[:, None], strict=True)))
        return np.array([actions[name][0] for name in names])

    reference = find(scenario).reference
    policies: dict[str, PolicySpec] = {reference: reference, "agilerl": partial(Batched, predict=predict)}
    print_results(benchmark(scenario, policies, preset=preset, seeds=3, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
