"""The actor of `graph`: `fitted_value`'s scores for the items, and a graph network that splits the misses."""

import torch
from torch import Tensor, nn

from satcache_agents.learners.fitted_value.actor import ItemScorer
from satcache_agents.learners.graph.config import GraphConfig
from satcache_agents.policy import NUMBER_BYTES
from satcache_env import Contract, SatCacheError
from satcache_env.scenarios.leo_cdn.config import ROUTE_FEATURES
from satcache_env.scenarios.leo_cdn.network import ROUTES

OWN_LOADS = ("expected_load", "miss_load_fast", "miss_load_slow", "own_load")
OLD_LOADS = ("load_slow", "load_mid", "load_last")
OF_THE_WAY = ("distance", "route_delay", "route_hops")
READ = ("valid", "gateway_id", *OWN_LOADS, *OLD_LOADS, *OF_THE_WAY)  # all the features that the router reads
MOST_ODDS = 30.0  # a cap on a load's input, which is three times the gateway's rate
HEADER = 2  # numbers beside a route's state in a message: its gateway, and its hops


class Router(nn.Module):
    """A graph network over routes. Two routes are neighbours if their satellites are linked and their gateway is one.

    Each route has a state. In a round, a satellite sends its routes' states over its links, and updates each from what
    it hears of that gateway. All rounds share their weights. `rows` is always the gateway rows, [..., route, feature].
    """

    def __init__(self, contract: Contract, width: int) -> None:
        super().__init__()
        if missing := [name for name in ROUTE_FEATURES if name not in contract.feature_names]:
            raise SatCacheError(f"graph needs the extra features {','.join(missing)}; add them to the setting features")
        self.column = {name: place for place, name in enumerate(contract.feature_names)}
        self.rounds: int = contract.settings.message_rounds
        inputs = len(OWN_LOADS) + len(OLD_LOADS) + len(OF_THE_WAY) + 1
        self.encoder = nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width))
        self.updater = nn.Sequential(nn.Linear(4 * width + 3, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.preference = nn.Linear(width, 1)
        self.preference.weight.data *= 0.1  # so that it starts by distance alone

    def forward(self, rows: Tensor, edge_index: Tensor) -> Tensor:
        """[satellite, route]: each satellite's split, after all rounds."""
        senders, inboxes = self._deliveries(rows, edge_index)
        state = self.start(rows)
        for finished in range(self.rounds):
            sent = state.flatten(0, 1)
            heard = sent.new_zeros(2 * len(sent), sent.shape[1]).index_add(0, inboxes, sent.index_select(0, senders))
            state = self.update(rows, state, heard.view(len(rows), ROUTES, -1), finished)
        return self.split(rows, state)

    def start(self, rows: Tensor) -> Tensor:
        """[..., route, width]: the first states, from a satellite's own rows. The factors bring each input near 1."""
        hops = self.feature(rows, "route_hops")
        inputs = [
            *(self._load(rows, name) for name in OWN_LOADS),
            4 * self.feature(rows, "distance"),
            4 * self.feature(rows, "route_delay") - 1.5,
            2 * hops,
            (hops == 0).float(),  # whether it sees the gateway
            *(6 * self.feature(rows, name) - 2 for name in OLD_LOADS),
        ]
        return self.encoder(torch.stack(inputs, -1))

    def update(self, rows: Tensor, state: Tensor, heard: Tensor, finished: int) -> Tensor:
        """The states after one more round, when so many rounds have `finished`.

        `heard` [..., route, 2 * width] is the sum of the states that came from satellites no further from the gateway
        than this one, and then the sum of those from further away.
        """
        share = self.split(rows, state)[..., None]
        inputs = [
            state,
            heard / 2,
            state.mean(-2, keepdim=True).expand_as(state),
            share,
            share * self._load(rows, "miss_load_slow")[..., None],
            torch.full_like(share, finished / self.rounds),
        ]
        return state + self.updater(torch.cat(inputs, -1)) / 2

    def split(self, rows: Tensor, state: Tensor) -> Tensor:
        """[..., route]: each route's share."""
        logits = 3 * self.preference(state)[..., 0] - 8 * self.feature(rows, "distance")
        return (logits - 1e4 * (1 - self.feature(rows, "valid"))).softmax(-1)

    def feature(self, rows: Tensor, name: str) -> Tensor:
        return rows[..., self.column[name]]

    def _load(self, rows: Tensor, name: str) -> Tensor:
        """In proportion to the traffic, so that sums of states can stand for sums of traffic."""
        squashed = self.feature(rows, name)
        return (squashed / (1.000001 - squashed)).clamp(max=MOST_ODDS) / 2

    def _deliveries(self, rows: Tensor, edge_index: Tensor) -> tuple[Tensor, Tensor]:
        """For each state that is heard in a round: the route that sends it, and the half of `heard` that gets it."""
        sender, receiver = edge_index
        gateway = self.feature(rows, "gateway_id")
        sent_to = gateway[sender, :, None]
        link, sent, received = ((sent_to == gateway[receiver, None, :]) & (sent_to > 0)).nonzero(as_tuple=True)
        senders = ROUTES * sender[link] + sent
        receivers = ROUTES * receiver[link] + received
        hops = self.feature(rows, "route_hops").flatten()
        return senders, 2 * receivers + (hops[senders] > hops[receivers])


class GraphActor(ItemScorer):
    def __init__(self, contract: Contract, config: GraphConfig) -> None:
        super().__init__(contract, config.hidden, config.thrift, config.patience)
        self.router = Router(contract, config.message_width)
        routes_itself = contract.settings.routing_rule == "agent"
        self.message_bytes = ROUTES * (HEADER + config.message_width) * NUMBER_BYTES if routes_itself else 0

    def forward(self, observations: Tensor, edge_index: Tensor) -> Tensor:
        split = self.router(observations[:, :ROUTES], edge_index)
        return torch.cat([split, self.scores(observations[:, ROUTES:])], -1)
