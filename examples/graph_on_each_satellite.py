"""Run `graph` as it would fly: each satellite has its own actor and observation, and only bytes cross the links.

python examples/graph_on_each_satellite.py [PRESET [STEPS [POLICY]]]
"""

import copy
import sys
from typing import Any

import numpy as np
import torch
from torch import Tensor

import satcache_env
from satcache_agents import View
from satcache_eval import prepare

ROUTES = 3  # the first rows of an observation


class Satellite:
    def __init__(self, actor: Any) -> None:
        self.actor = copy.deepcopy(actor)
        self.router = self.actor.router

    def observe(self, observation: Tensor) -> None:
        self.routes = observation[:ROUTES]
        self.items = observation[ROUTES:]
        self.gateways = self.router.feature(self.routes, "gateway_id")
        self.hops = self.router.feature(self.routes, "route_hops")
        self.state = self.router.start(self.routes)

    def message(self) -> bytes:
        """For each route: its gateway, its hops, and its state."""
        return torch.column_stack([self.gateways, self.hops, self.state]).numpy().tobytes()

    def hear(self, messages: list[bytes], finished_rounds: int) -> None:
        heard = torch.zeros(ROUTES, 2, self.state.shape[1])  # from no further from the gateway, and from further
        for message in messages:
            for entry in torch.frombuffer(bytearray(message), dtype=torch.float32).view(ROUTES, -1):
                gateway, hops = entry[:2]
                for route in range(ROUTES):
                    if gateway > 0 and gateway == self.gateways[route]:
                        heard[route, int(hops > self.hops[route])] += entry[2:]
        self.state = self.router.update(self.routes, self.state, heard.flatten(1), finished_rounds)

    def action(self) -> Tensor:
        return torch.cat([self.router.split(self.routes, self.state), self.actor.scores(self.items)])


@torch.no_grad()
def main(preset: str = "stress", steps: str = "10", name: str = "graph") -> None:
    policy: Any
    world, policy = prepare(satcache_env.task("leo_cdn", preset), name)
    satellites = [Satellite(policy.actor) for _ in world.contract.agents]
    world.reset(seed=0)
    largest = 0.0
    for _ in range(int(steps)):
        for satellite, observation in zip(satellites, world.observations, strict=True):
            satellite.observe(torch.from_numpy(observation))
        senders, receivers = world.edge_index()
        for finished_rounds in range(world.contract.settings.message_rounds):
            sent = [satellite.message() for satellite in satellites]
            assert {len(message) for message in sent} == {policy.message_bytes}  # which signalling_gb counts
            for number, satellite in enumerate(satellites):
                satellite.hear([sent[sender] for sender in senders[receivers == number]], finished_rounds)
        actions = np.stack([satellite.action().numpy() for satellite in satellites])
        largest = max(largest, np.abs(actions - policy.act(View(world, policy.knows))).max())
        world.step(actions)
    print(f"{len(satellites)} satellites, {steps} steps, messages of {policy.message_bytes} bytes")
    print(f"Their actions differ from the batched policy's by at most {largest:.1e}")
    sys.exit(int(largest > 1e-4))


if __name__ == "__main__":
    main(*sys.argv[1:])
