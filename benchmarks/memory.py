"""Memory over 1,000 episodes of each scenario, and at the peak of training and of recording. Linux only."""

import resource
import sys
import tempfile
from pathlib import Path

from peer import peak_gb

import satcache_env

TRAINING = {  # enough steps to fill the replay buffer, save it, and evaluate
    ("leo_cdn", "fitted_value"): 1300,
    ("soc_video", "maddpg"): 320,
    ("uav_d2d", "maddpg"): 320,
    ("d2d_social", "maddpg"): 320,
    ("leo_coded", "maddpg"): 120,
    ("uav_d2d", "linucb"): 20,
    ("d2d_social", "linucb"): 20,
}


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def episodes() -> None:
    for scenario in satcache_env.SCENARIOS:
        env = satcache_env.make(scenario, "tiny", seed=0)
        sizes = []
        actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}
        for _ in range(1000):
            env.reset()
            while env.agents:
                env.step(actions)
            sizes.append(resident_mb())
        print(
            f"{scenario}: after 1,000 episodes, {sizes[-1] / sizes[99]:.3f} times the {sizes[99]:.0f} MB after 100",
            flush=True,
        )


def training() -> None:
    for (scenario, agent), steps in TRAINING.items():
        with tempfile.TemporaryDirectory() as folder:
            command = ["train", scenario, "--agent", agent, "--steps", str(steps), "--out", folder]
            peak = peak_gb([sys.executable, "-m", "satcache_cli", *command])
        print(f"{scenario}, {agent}: training peaks at {peak:.2f} GB", flush=True)


def recording() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "benchmark leo_cdn --policies tuned_rule --seeds 1 --jobs 1 --no-bound --record transitions"
        peak = peak_gb([sys.executable, "-m", "satcache_cli", *command.split(), "--out", folder])
        size = Path(folder, "transitions.parquet").stat().st_size / 1e9
    print(f"leo_cdn: recording all transitions of an episode peaks at {peak:.2f} GB, for a file of {size:.2f} GB")


if __name__ == "__main__":
    episodes()
    training()
    recording()
