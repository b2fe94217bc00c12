"""Train independent PPO in TorchRL, and benchmark it. For scenarios whose agents are one group.

python examples/with_torchrl.py [SCENARIO [PRESET [STEPS]]]
"""

import sys
from functools import partial

import torch

# isort: split (after the adapter, which says how to install them)
from tensordict import TensorDict
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

from satcache_agents import Array, Batched, PolicySpec
from satcache_env.adapters.torchrl import make_env
from satcache_env.registry import find
from satcache_eval import benchmark, print_results


def main(scenario: str = "soc_video", preset: str = "tiny", steps: str = "20000") -> None:
    torch.manual_seed(0)
    env = make_env(scenario, preset, seed=0)
    contract = env._env.contract
    (group,) = env.group_map
    seen, action, value = ((group, name) for name in ("observation", "action", "state_value"))
    mlp = partial(MLP, contract.candidates * len(contract.feature_names), num_cells=[64, 64])
    if contract.action == "choice":
        network = mlp(contract.candidates)
        outputs = ["logits"]
        law = torch.distributions.Categorical
        limits = {}
    else:
        network = torch.nn.Sequential(mlp(2 * contract.candidates), NormalParamExtractor())
        outputs = ["loc", "scale"]
        law = TanhNormal
        limits = {"low": 0.0, "high": 1.0}
    keys = [(group, name) for name in outputs]
    actor = ProbabilisticActor(
        TensorDictModule(network, [seen], keys),
        keys,
        [action],
        distribution_class=law,
        distribution_kwargs=limits,
        return_log_prob=True,
    )
    loss = ClipPPOLoss(actor, TensorDictModule(mlp(1), [seen], [value]))
    ends = {"done": (group, "done"), "terminated": (group, "terminated")}
    loss.set_keys(reward=(group, "reward"), action=action, value=value, **ends)
    loss.make_value_estimator(gamma=0.5, lmbda=0.9)
    optimiser = torch.optim.Adam(loss.parameters(), 1e-3)

    for _ in range(max(int(steps) // contract.max_cycles, 2)):
        with torch.no_grad():
            episode = loss.value_estimator(env.rollout(contract.max_cycles, actor))
        for _ in range(4):
            parts = loss(episode)
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimiser.step()

    def predict(observations: Array) -> Array:
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return actor(TensorDict({seen: torch.from_numpy(observations)}))[action].numpy()

    reference = find(scenario).reference
    policies: dict[str, PolicySpec] = {reference: reference, "ippo": partial(Batched, predict=predict)}
    print_results(benchmark(scenario, policies, preset=preset, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
