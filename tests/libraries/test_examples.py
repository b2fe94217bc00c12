"""Each example for a few updates with the real library, and each library's trap. `make test-libraries` runs them."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import ROOT

from satcache_env.core.seeds import FIRST_TRAINING_SEED

EXAMPLES = {  # the library's module, and how long to train
    "sb3": ("stable_baselines3", 512),
    "sb3_candidates": ("stable_baselines3", 1),
    "torchrl": ("torchrl", 1),
    "benchmarl": ("benchmarl", 0),
    "agilerl": ("agilerl", 80),
    "rllib": ("ray", 128),
}


def need(module):
    if find_spec(module) is None:
        pytest.skip(f"{module} is not installed; `make test-libraries` runs this")


@pytest.mark.parametrize("scenario", ["soc_video", "leo_routing", "uav_relief"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_trains_and_comes_back_to_the_benchmark(tmp_path, name, scenario):
    module, amount = EXAMPLES[name]
    need(module)
    command = [sys.executable, ROOT / f"examples/with_{name}.py", scenario, "tiny", str(amount)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "gap_closed" in done.stdout and "nan" not in done.stdout.split("gap_closed")[1]


@pytest.mark.parametrize(
    ("name", "arguments"), [("sb3_compact", "64"), ("benchmarl", "0 compact"), ("rllib", "128 compact")]
)
def test_an_example_trains_through_the_compact_interface(tmp_path, name, arguments):
    need(EXAMPLES[name.removesuffix("_compact")][0])
    command = [sys.executable, ROOT / f"examples/with_{name}.py", "soc_video", "tiny", *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "gap_closed" in done.stdout, done.stderr[-3000:]


@pytest.mark.parametrize("library", ["torchrl", "agilerl"])
def test_the_other_adapters_take_the_compact_interface_of_leo_cdn(library):
    need(library)
    settings = {"preset": "tiny", "interface": "compact", "reward": "difference", "max_cycles": 3}
    if library == "torchrl":
        from satcache_env.adapters.torchrl import make_env

        actions = make_env("leo_cdn", seed=0, **settings).rollout(5)["sat", "action"]
        assert actions.shape == (3, 24, 27) and actions.min() < 0
    else:
        from satcache_env.adapters.agilerl import make_vec_env

        env = make_vec_env("leo_cdn", **settings)
        env.reset()
        seen, *_ = env.step({name: -np.ones((1, 27), np.float32) for name in env.possible_agents})
        assert seen["sat_0"].shape == (1, 79)
        env.close()


@pytest.mark.parametrize("library", ["stable_baselines3", "torchrl", "agilerl", "ray", "benchmarl"])
def test_the_adapters_take_the_discrete_interface_of_leo_cdn(library):
    need(library)
    settings = {"preset": "tiny", "interface": "discrete", "max_cycles": 3}
    if library == "stable_baselines3":
        from stable_baselines3 import DQN

        from satcache_env.adapters.sb3 import SatCacheVecEnv

        model = DQN("MlpPolicy", SatCacheVecEnv("leo_cdn", **settings), buffer_size=500, learning_starts=24).learn(200)
        assert model.action_space.n == 8 and model.num_timesteps >= 200
    elif library == "torchrl":
        from satcache_env.adapters.torchrl import make_env

        actions = make_env("leo_cdn", seed=0, **settings).rollout(5)["sat", "action"]
        assert actions.shape == (3, 24) and 0 < actions.max() < 8
    elif library == "agilerl":
        from satcache_env.adapters.agilerl import make_vec_env

        env = make_vec_env("leo_cdn", **settings)
        env.reset()
        seen, *_ = env.step({name: np.ones(1, int) for name in env.possible_agents})
        assert seen["sat_0"].shape == (1, 8 * 27)
        env.close()
    elif library == "ray":
        from satcache_env.adapters.rllib import SatCacheMultiAgentEnv

        env = SatCacheMultiAgentEnv({"scenario": "leo_cdn", **settings})
        env.reset(seed=0)
        assert env.step(dict.fromkeys(env.agents, np.int32(1)))[0]["sat_0"] in env.observation_spaces["sat_0"]
    else:
        from satcache_env.adapters.benchmarl import SatCacheTask

        task = SatCacheTask("leo_cdn", **settings)
        assert task.supports_discrete_actions() and not task.supports_continuous_actions()
        assert task.get_env_fun(1, False, 0, "cpu")().rollout(5)["sat", "action"].shape == (3, 24)


def test_sb3_has_distinct_seeds_true_truncation_and_final_observations():
    need("stable_baselines3")
    import satcache_env
    from satcache_env.adapters.sb3 import SatCacheVecEnv

    env, twin = (
        SatCacheVecEnv("soc_video", 2, "tiny", max_cycles=3),
        satcache_env.make("soc_video", "tiny", max_cycles=3),
    )
    env.seed(0)
    env.reset()
    seeds = [world.seed for world in env.worlds]
    assert len(set(seeds)) == 2 and min(seeds) >= FIRST_TRAINING_SEED
    twin.reset(seed=seeds[1])
    for step in range(3):
        seen, rewards, dones, infos = env.step(np.ones((8, 16)))
        last, earned, _, _, own = twin.step(dict.fromkeys(twin.possible_agents, np.ones(16)))
        assert dones.tolist() == [step == 2] * 8 and rewards[5] == pytest.approx(earned["sat_1"])
    assert infos[5]["TimeLimit.truncated"] and (infos[5]["terminal_observation"] == last["sat_1"]).all()
    assert (infos[5]["item_ids"] == own["sat_1"]["item_ids"]).all() and last["sat_1"].any() and not seen.any()
    env.seed(0)
    env.reset()
    assert [world.seed for world in env.worlds] == seeds


@pytest.mark.parametrize(
    ("scenario", "groups"), [("leo_routing", ["sat"]), ("uav_d2d", ["uav", "user"]), ("d2d_social", ["macro", "small"])]
)
def test_torchrl_groups_agents_keeps_infos_and_truncates(scenario, groups):
    need("torchrl")
    from torchrl.envs import check_env_specs

    from satcache_env.adapters.torchrl import make_env

    env = make_env(scenario, "tiny", seed=0, max_cycles=4)
    check_env_specs(env)
    episode = env.rollout(10)["next"]
    assert list(env.group_map) == groups and len(episode) == 4
    assert episode["truncated"][-1].all() and not episode["terminated"].any()
    assert episode[groups[-1], "info", "item_ids"].max() > 0 and episode["state"].any()


def test_benchmarl_copies_and_evaluation_get_seeds_of_their_own():
    need("benchmarl")
    from satcache_env.adapters.benchmarl import SatCacheTask

    task = SatCacheTask("soc_video", "tiny")
    makers = [task.get_env_fun(2, True, 0, "cpu") for _ in range(2)]
    seeds = {make()._env.world.seed for make in makers for _ in range(2)}
    assert len(seeds) == 4 and min(seeds) >= FIRST_TRAINING_SEED


def test_rllib_keeps_the_agents_order_and_a_seed_restores_everything():
    need("ray")
    from satcache_env.adapters.rllib import SatCacheMultiAgentEnv

    env = SatCacheMultiAgentEnv({"scenario": "leo_routing", "preset": "tiny", "max_cycles": 1})
    first = env.reset(seed=1)
    _, _, ended, cut, _ = env.step(dict.fromkeys(env.agents, np.int32(1)))
    assert env.agents == [f"sat_{i}" for i in range(24)] and cut["__all__"] and not ended["__all__"]
    np.testing.assert_equal(env.reset(seed=1), first)
    assert env.render("human") is None


def test_rllib_gives_every_copy_of_every_runner_its_own_worlds_which_follow_the_seed():
    need("ray")
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner

    from satcache_env.adapters.rllib import SatCacheMultiAgentEnv

    def worlds(ours=None, theirs=None):
        settings = {"scenario": "soc_video", "preset": "tiny", "max_cycles": 2, "seed": ours}
        config = PPOConfig().environment(SatCacheMultiAgentEnv, env_config=settings).debugging(seed=theirs)
        config.multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        config.env_runners(num_env_runners=2, num_envs_per_env_runner=2)
        seeds = []
        for runner in (MultiAgentEnvRunner(config, worker_index=index) for index in (1, 2)):
            for steps in (2, 6):  # in the first episode, and in the next
                runner.sample(num_timesteps=steps)
                seeds += [env.unwrapped.parallel.world.seed for env in runner.env.envs]
        return seeds

    for way in ("ours", "theirs"):
        first, other = worlds(**{way: 0}), worlds(**{way: 1})
        assert len(set(first + other)) == 16 and min(first) >= FIRST_TRAINING_SEED and worlds(**{way: 0}) == first


PARALLEL_COLLECTION = """
import sys
from benchmarl.algorithms import IppoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from satcache_env.adapters.benchmarl import SatCacheTask

if __name__ == "__main__":
    for seed in (0, 1, 0):
        config = ExperimentConfig.get_from_yaml()
        config.parallel_collection, config.evaluation, config.loggers = True, False, []
        config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 2, 2
        config.save_folder = sys.argv[1]
        task, networks = SatCacheTask("soc_video", "tiny"), MlpConfig.get_from_yaml()
        experiment = Experiment(task, IppoConfig.get_from_yaml(), networks, seed, config)
        for asked in next(iter(experiment.collector))["next", "sat", "info", "item_ids"]:
            print("world", asked.flatten().tolist())
        experiment.close()
"""


def test_benchmarl_collects_in_parallel_from_distinct_worlds_which_follow_the_seed(write, tmp_path):
    need("benchmarl")
    command = [sys.executable, write("collect.py", PARALLEL_COLLECTION), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    worlds = [line for line in done.stdout.splitlines() if line.startswith("world")]
    assert len(set(worlds)) == 4 and worlds[:2] == worlds[4:], done.stderr[-3000:]


def test_marl_evals_checker_accepts_learners_at_their_default_schedules(write, tmp_path):
    need("marl_eval")
    from marl_eval.utils.diagnose_data_errors import DiagnoseData

    from satcache_train.sweep import sweep

    grid = "scenario: soc_video\npreset: tiny\npolicies: [lru]\nlearners: [maddpg, linucb]\ntraining_seeds: 1\nseeds: 2"
    content = json.loads((sweep(write("grid.yaml", grid), tmp_path / "out").folder / "marl_eval.json").read_text())
    assert all(DiagnoseData(content).check_data()["soc_video"].values())
    runs = [by_run["seed_0"] for by_run in content["soc_video"]["tiny"].values()]
    steps = [[step["step_count"] for key, step in run.items() if key.startswith("step")] for run in runs]
    assert steps == [[600, 1200, 1800, 2400, 3000, 3600, 4200]] * 4


@pytest.mark.parametrize("library", ["sb3", "torchrl", "rllib", "agilerl"])
def test_an_adapter_draws_each_episodes_world_and_takes_options(library):
    pytest.importorskip({"sb3": "stable_baselines3", "rllib": "ray.rllib"}.get(library, library))
    settings = {"preset": "tiny", "vary": {"zipf_exponent": "0:2"}}
    options = {"zipf_exponent": 3}
    if library == "sb3":
        from satcache_env.adapters.sb3 import SatCacheVecEnv

        envs = SatCacheVecEnv("leo_coded", 2, **settings)
        envs.set_options(options)
        found = [(envs.reset(), envs.drawn[1])[1] for _ in range(3)]
    elif library == "torchrl":
        from satcache_env.adapters.torchrl import make_env

        env = make_env("leo_coded", seed=0, **settings)
        found = [(env.reset(options=given), env._env.drawn)[1] for given in (options, None, None)]
    elif library == "rllib":
        from satcache_env.adapters.rllib import SatCacheMultiAgentEnv

        env = SatCacheMultiAgentEnv({"scenario": "leo_coded", "seed": 0, **settings})
        found = [(env.reset(options=given), env.drawn)[1] for given in (options, None, None)]
    else:
        from satcache_env.adapters.agilerl import make_vec_env

        envs = make_vec_env("leo_coded", 2, **settings)
        found = [(envs.reset(options=given), envs.get_attr("drawn")[1])[1] for given in (options, None, None)]
        envs.close()
    given, first, second = (drawn["zipf_exponent"] for drawn in found)
    assert given == 3 and first != second and max(first, second) <= 2


def test_the_example_of_steering_trains_and_comes_back_to_the_benchmark(tmp_path):
    need("stable_baselines3")
    command = [sys.executable, ROOT / "examples/with_sb3_relief.py", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "ppo" in done.stdout, done.stderr[-3000:]
