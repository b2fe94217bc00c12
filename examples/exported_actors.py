"""Run each satellite's exported actor in a process of its own, on its own observation alone.

python examples/exported_actors.py [SCENARIO [PRESET [LEARNER]]]
"""

import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path
from typing import Any


def on_board(program: Path, link: Any) -> None:
    """All that a satellite runs: torch, and none of SatCache."""
    import torch

    torch.set_num_threads(1)
    actor = torch.export.load(program).module()
    while (observation := link.recv()) is not None:
        link.send(actor(torch.from_numpy(observation)).numpy())
    assert not any(name.startswith("satcache") for name in sys.modules)


def main(scenario: str = "soc_video", preset: str = "tiny", learner: str = "maddpg") -> None:
    import numpy as np

    import satcache_env
    from satcache_agents import View, load_policy
    from satcache_agents.export import export

    env = satcache_env.make(scenario, preset)
    context = get_context("spawn")
    batched = load_policy(learner, env.contract)
    observations, _ = env.reset(seed=0)
    with tempfile.TemporaryDirectory() as folder:
        program = export(scenario, learner, Path(folder, "actor.pt2"), preset=preset)
        links = {agent: context.Pipe() for agent in env.agents}
        processes = [context.Process(target=on_board, args=(program, far), daemon=True) for _, far in links.values()]
        for process, (_, far) in zip(processes, links.values(), strict=True):
            process.start()
            far.close()
        largest = 0.0
        while env.agents:
            for agent, (near, _) in links.items():
                near.send(observations[agent])
            actions = {agent: near.recv() for agent, (near, _) in links.items()}
            largest = max(
                largest, np.abs(np.array(list(actions.values())) - batched.act(View(env.world, "local"))).max()
            )
            observations = env.step(actions)[0]
        for (near, _), process in zip(links.values(), processes, strict=True):
            near.send(None)
            process.join()
    print(f"{len(processes)} processes, {env.max_cycles} steps: {env.metrics()}")
    print(f"Their actions differ from the batched policy's by at most {largest:.1e}")
    sys.exit(int(largest > 1e-6 or any(process.exitcode for process in processes)))


if __name__ == "__main__":
    main(*sys.argv[1:])
