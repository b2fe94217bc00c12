"""Run `graph` as it would fly: each satellite has its own actor and observation, and only messages cross the links.

python examples/graph_on_each_satellite.py [PRESET [STEPS [POLICY]]]
"""

import copy
import sys
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

import satcache_env
from satcache_agents import View
from satcache_agents.learners.graph.actor import Heard
from satcache_eval import prepare

ROUTES = 3  # the first rows of an observation
NAME_BYTES = 4


class Message(NamedTuple):
    routes: Tensor  # for each of the sender's: its gateway, its hops, and its state
    plans: dict[str, Tensor]  # by the satellite that made it: for each route, its gateway and the loads

    def size_bytes(self) -> int:
        return self.routes.nbytes + sum(NAME_BYTES + plan.nbytes for plan in self.plans.values())


class Satellite:
    def __init__(self, name: str, actor: Any) -> None:
        self.name = name
        self.actor = copy.deepcopy(actor)
        self.router = self.actor.router

    def observe(self, observation: Tensor) -> None:
        self.routes = observation[:ROUTES]
        self.items = observation[ROUTES:]
        self.gateways = self.router.feature(self.routes, "gateway_id")
        self.hops = self.router.feature(self.routes, "route_hops")
        self.state = self.router.start(self.routes)
        self.plans: dict[str, Tensor] = {}  # the newest that it has of each satellite
        self.nearest: dict[str, int] = {}  # the link by which each was first heard of, and so is heard soonest

    def message(self) -> Message:
        self.plan = self.router.plan(self.routes, self.state)
        self.plans[self.name] = torch.column_stack([self.gateways, self.plan])
        return Message(torch.column_stack([self.gateways, self.hops, self.state]), dict(self.plans))

    def hear(self, messages: list[Message], finished_rounds: int) -> None:
        states = torch.zeros(ROUTES, 2, self.state.shape[1])  # from no further from the gateway, and from further
        for link, message in enumerate(messages):
            for route, entry in self.about_my_gateways(message.routes):
                states[route, int(entry[0] > self.hops[route])] += entry[1:]
            for name, plan in message.plans.items():
                if name != self.name and self.nearest.setdefault(name, link) == link:
                    self.plans[name] = plan
        plans = torch.zeros_like(self.plan)
        for name in self.nearest:
            for route, entry in self.about_my_gateways(self.plans[name]):
                plans[route] += entry
        heard = Heard(states.flatten(1), plans)
        self.state = self.router.update(self.routes, self.state, self.plan, heard, finished_rounds)

    def about_my_gateways(self, entries: Tensor) -> list[tuple[int, Tensor]]:
        """Each entry starts with a gateway. Returns the rest of those that match a route, with that route."""
        matches = (entries[:, :1] == self.gateways) & (self.gateways > 0)
        return [(route, entries[entry, 1:]) for entry, route in matches.nonzero().tolist()]

    def action(self) -> Tensor:
        return torch.cat([self.router.split(self.routes, self.state), self.actor.scores(self.items)])


@torch.no_grad()
def main(preset: str = "stress", steps: str = "3", name: str = "graph") -> None:
    policy: Any
    world, policy = prepare(satcache_env.task("leo_cdn", preset), name)
    satellites = [Satellite(agent, policy.actor) for agent in world.contract.agents]
    world.reset(seed=0)
    largest = 0.0
    sizes = []
    for _ in range(int(steps)):
        for satellite, observation in zip(satellites, world.observations, strict=True):
            satellite.observe(torch.from_numpy(observation))
        senders, receivers = world.edge_index()
        for finished_rounds in range(world.contract.settings.message_rounds):
            sent = [satellite.message() for satellite in satellites]
            sizes += [sent[sender].size_bytes() for sender in senders]
            for number, satellite in enumerate(satellites):
                satellite.hear([sent[sender] for sender in senders[receivers == number]], finished_rounds)
        actions = np.stack([satellite.action().numpy() for satellite in satellites])
        largest = max(largest, np.abs(actions - policy.act(View(world, policy.knows))).max())
        world.step(actions)
    print(f"{len(satellites)} satellites, {steps} steps")
    print(
        f"A message has {np.mean(sizes or 0):.0f} bytes on average, and signalling_gb counts {policy.message_bytes:.0f}"
    )
    print(f"Their actions differ from the batched policy's by at most {largest:.1e}")
    sys.exit(int(largest > 1e-4))


if __name__ == "__main__":
    main(*sys.argv[1:])
