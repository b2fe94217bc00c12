"""A number that is finite but huge gives either finite results or an error."""

import numpy as np
import pytest
from helpers import random_actions, run, world_of

import satcache_env
from satcache_env import SatCacheError

SCORING = [name for name in satcache_env.SCENARIOS if name not in ("leo_routing", "uav_relief")]


@pytest.mark.parametrize("interface", ["candidates", "compact"])
@pytest.mark.parametrize("scenario", SCORING)
def test_an_action_is_refused_beyond_float32_and_is_harmless_within_it(scenario, interface):
    world, rng = world_of(scenario, interface=interface, max_cycles=8), np.random.default_rng(0)
    with pytest.raises(SatCacheError, match=r"holds 1e\+39, which is too large"):
        world.step(np.full(random_actions(world.contract, rng).shape, -1e39))
    while not world.done:
        signs = rng.choice([-1, 1], random_actions(world.contract, rng).shape)
        assert np.isfinite(world.step(3.4e38 * signs)).all() and np.isfinite(world.observations).all()
    assert np.isfinite(world.metrics()["delay_ms"])


def test_the_command_fails_and_writes_no_results(cli, write, tmp_path):
    write("huge.py", "def make(contract):\n    return lambda observation, info: [1e39] * contract.candidates\n")
    line = "benchmark leo_cdn --preset tiny --policies huge.py:make --seeds 1 --jobs 1 --out out"
    status, _, said = cli(*line.split())
    assert status == 2 and "the action of sat_0 holds 1e+39" in said and not (tmp_path / "out/results.csv").exists()


def test_a_reward_beyond_float32_is_refused(registries):
    satcache_env.register_reward("huge", lambda world, rewards: 1e39)
    with pytest.raises(SatCacheError, match="must return finite numbers"):
        run("soc_video", "lru", reward="huge")


@pytest.mark.filterwarnings("ignore")
def test_a_setting_that_makes_the_delay_overflow_is_an_error():
    with pytest.raises(SatCacheError, match="too extreme"):
        run("leo_cdn", "lru", gateway_gbps=1e-310, max_cycles=3)
