"""What users of each library do with any environment: batches, curricula, videos and wrappers."""

import numpy as np
import pytest
from test_examples import need

import satcache_env
from satcache_env import SatCacheError, SatCacheWarning


def worlds_in(batch):
    same = batch.full_action_spec.zero()
    seen = batch.rollout(4, lambda td: td.update(same.clone()))["next", "sat", "observation"]
    batch.close()
    return [copy.numpy().tobytes() for copy in seen]


def test_torchrls_copies_from_the_factory_differ_and_repeat_and_those_of_one_seed_get_a_warning():
    need("torchrl")
    from torchrl.envs import ParallelEnv, SerialEnv

    from satcache_env.adapters.torchrl import env_factory, make_env

    first, again = (worlds_in(SerialEnv(3, env_factory("soc_video", "tiny", seed=0))) for _ in range(2))
    assert first == again and len(set(first)) == 3
    assert len(set(worlds_in(ParallelEnv(2, env_factory("soc_video", "tiny", seed=0))))) == 2
    with pytest.warns(SatCacheWarning, match="same worlds.*env_factory"):
        worlds_in(SerialEnv(3, lambda: make_env("soc_video", "tiny", seed=0)))


def test_sb3s_set_attr_changes_a_setting_in_every_later_episode():
    need("stable_baselines3")
    from satcache_env.adapters.sb3 import SatCacheVecEnv

    def rewards(envs):
        envs.seed(1)
        envs.reset()
        scores = np.tile(np.linspace(0, 1, envs.action_space.shape[0]), (envs.num_envs, 1))
        return [envs.step(scores)[1].sum() for _ in range(12)]

    small = {"copies": 1, "preset": "tiny", "max_cycles": 5, "candidates": 60}
    changed = SatCacheVecEnv("soc_video", **small)
    changed.set_attr("capacity_mb", 5)
    expected = rewards(SatCacheVecEnv("soc_video", **small, capacity_mb=5))
    assert rewards(changed) == expected != rewards(SatCacheVecEnv("soc_video", **small))
    assert set(changed.get_attr("capacity_mb")) == {5}
    for name, value, cause in (("capacity", 5, "did you mean"), ("satellites", 9, "would change the agents")):
        with pytest.raises(SatCacheError, match=cause):
            changed.set_attr(name, value)


def test_sb3_renders_each_copy():
    need("stable_baselines3")
    from satcache_env.adapters.sb3 import SatCacheVecEnv

    envs = SatCacheVecEnv("soc_video", 2, "tiny", render_mode="rgb_array")
    envs.reset()
    assert envs.render().size == 2 * envs.get_images()[0].size and envs.render().dtype == np.uint8


def test_supersuit_skips_frames():
    need("supersuit")
    import supersuit

    env = supersuit.frame_skip_v0(satcache_env.make("soc_video", "tiny", max_cycles=12), 4)
    env.reset(seed=0)
    cuts = [env.step({agent: env.action_space(agent).sample() for agent in env.agents})[3] for _ in range(3)]
    assert [all(cut.values()) for cut in cuts] == [False, False, True]
