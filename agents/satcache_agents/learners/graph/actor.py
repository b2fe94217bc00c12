"""The actor of `graph`: `fitted_value`'s scores for the items, and a graph network that splits the misses."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satcache_agents.flooding import plans_in_a_message, who_hears
from satcache_agents.learners.fitted_value.actor import ItemScorer
from satcache_agents.learners.graph.config import GraphConfig
from satcache_agents.policy import NUMBER_BYTES
from satcache_env import Contract, SatCacheError
from satcache_env.scenarios.leo_cdn.interface import ROUTE_FEATURES, ROUTES

OWN_LOADS = ("expected_load", "miss_load_fast", "miss_load_slow", "own_load")
OLD_LOADS = ("load_slow", "load_mid", "load_last")
OF_THE_WAY = ("distance", "route_delay", "route_hops", "last_share")
READ = ("valid", "gateway_id", *OWN_LOADS, *OLD_LOADS, *OF_THE_WAY)  # all the features that the router reads
MOST_ODDS = 30.0  # a cap on a load's input, which is three times the gateway's rate
HEADER = 2  # numbers beside a route's state in a message: its gateway, and its hops
PLAN_NUMBERS = 1 + ROUTES * (1 + len(OWN_LOADS))  # a satellite's name, and for each route its gateway and loads


class Heard(NamedTuple):
    """What a satellite has heard of each route's gateway in a round, [..., route, number]."""

    states: Tensor  # summed over linked satellites that are no further from the gateway, and then over those that are
    plans: Tensor  # summed over all satellites whose plans have arrived


class Router(nn.Module):
    """A graph network over routes. Two routes are neighbours if their satellites are linked and their gateway is one.

    Each route has a state. In a round, a satellite sends its routes' states over its links, and floods its plan as
    `gossip_rule` does. It then updates each state from what it has heard of that gateway. All rounds share their
    weights. `rows` is always the gateway rows, [..., route, feature].
    """

    def __init__(self, contract: Contract, width: int) -> None:
        super().__init__()
        if missing := [name for name in ROUTE_FEATURES if name not in contract.feature_names]:
            raise SatCacheError(f"graph needs the extra features {','.join(missing)}; add them to the setting features")
        self.column = {name: place for place, name in enumerate(contract.feature_names)}
        self.rounds: int = contract.settings.message_rounds
        inputs = len(OWN_LOADS) + len(OLD_LOADS) + len(OF_THE_WAY) + 2
        self.encoder = nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width))
        inputs = 4 * width + 2 * len(OWN_LOADS) + 2
        self.updater = nn.Sequential(nn.Linear(inputs, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.preference = nn.Linear(width, 1)
        self.preference.weight.data *= 0.1  # so that it starts by distance alone

    def forward(self, rows: Tensor, edge_index: Tensor) -> Tensor:
        """[satellite, route]: each satellite's split, after all rounds."""
        gateways = self.feature(rows, "gateway_id").cpu().numpy()
        hearing = who_hears(edge_index.cpu().numpy(), gateways, self.rounds)
        senders, receivers, links = (torch.from_numpy(column).to(rows.device) for column in hearing)
        routes = gateways.size
        linked = links == 1
        hops = self.feature(rows, "route_hops").flatten()
        from_further = hops[senders] > hops[receivers]
        state_senders = senders[linked]
        state_inboxes = (2 * receivers + from_further)[linked]  # each route has two: see `Heard.states`

        state = self.start(rows)
        plans = [rows.new_zeros(routes, len(OWN_LOADS))]  # no plan, and then those of each round
        for finished in range(self.rounds):
            plan = self.plan(rows, state)
            plans.append(plan.flatten(0, 1))
            newest = (finished + 2 - links).clamp(min=0)  # which of them has arrived
            heard_states = _sums(state.flatten(0, 1), state_senders, state_inboxes, 2 * routes)
            heard_plans = _sums(torch.cat(plans), newest * routes + senders, receivers, routes)
            heard = Heard(heard_states.view(len(rows), ROUTES, -1), heard_plans.view(len(rows), ROUTES, -1))
            state = self.update(rows, state, plan, heard, finished)
        return self.split(rows, state)

    def start(self, rows: Tensor) -> Tensor:
        """[..., route, width]: the first states, from a satellite's own rows. The factors bring each input near 1."""
        hops = self.feature(rows, "route_hops")
        own_loads = self._own_loads(rows)
        inputs = [
            *own_loads.unbind(-1),
            4 * self.feature(rows, "distance"),
            4 * self.feature(rows, "route_delay") - 1.5,
            2 * hops,
            (hops == 0).float(),  # whether it sees the gateway
            2 * self.feature(rows, "last_share"),
            2 * self.feature(rows, "last_share") * own_loads[..., OWN_LOADS.index("own_load")],
            *(6 * self.feature(rows, name) - 2 for name in OLD_LOADS),
        ]
        return self.encoder(torch.stack(inputs, -1))

    def plan(self, rows: Tensor, state: Tensor) -> Tensor:
        """[..., route, estimate]: the load that it now means to put on each gateway, by each estimate of its own."""
        return self.split(rows, state)[..., None] * self._own_loads(rows)

    def update(self, rows: Tensor, state: Tensor, plan: Tensor, heard: Heard, finished: int) -> Tensor:
        """The states after one more round, when so many rounds have `finished`."""
        share = self.split(rows, state)[..., None]
        inputs = [
            state,
            state.mean(-2, keepdim=True).expand_as(state),
            share,
            plan,
            0.5 * heard.states,
            0.4 * heard.plans,
            torch.full_like(share, finished / self.rounds),
        ]
        return state + self.updater(torch.cat(inputs, -1)) / 2

    def split(self, rows: Tensor, state: Tensor) -> Tensor:
        """[..., route]: each route's share."""
        logits = 3 * self.preference(state)[..., 0] - 8 * self.feature(rows, "distance")
        return (logits - 1e4 * (1 - self.feature(rows, "valid"))).softmax(-1)

    def feature(self, rows: Tensor, name: str) -> Tensor:
        return rows[..., self.column[name]]

    def _own_loads(self, rows: Tensor) -> Tensor:
        """[..., route, estimate]: in proportion to the traffic, so that they can be added up."""
        squashed = rows[..., [self.column[name] for name in OWN_LOADS]]
        return (squashed / (1.000001 - squashed)).clamp(max=MOST_ODDS) / 2


def _sums(values: Tensor, senders: Tensor, receivers: Tensor, count: int) -> Tensor:
    """For each of `count` receivers, the sum of its senders' rows of `values`."""
    return values.new_zeros(count, values.shape[1]).index_add(0, receivers, values.index_select(0, senders))


class GraphActor(ItemScorer):
    def __init__(self, contract: Contract, config: GraphConfig) -> None:
        super().__init__(contract, config.hidden, config.thrift, config.patience)
        self.router = Router(contract, config.message_width)
        routes_itself = contract.settings.routing_rule == "agent"
        states = ROUTES * (HEADER + config.message_width)
        plans = PLAN_NUMBERS * plans_in_a_message(self.router.rounds)
        self.message_bytes = NUMBER_BYTES * (states + plans) if routes_itself else 0

    def forward(self, observations: Tensor, edge_index: Tensor) -> Tensor:
        split = self.router(observations[:, :ROUTES], edge_index)
        return torch.cat([split, self.scores(observations[:, ROUTES:])], -1)
