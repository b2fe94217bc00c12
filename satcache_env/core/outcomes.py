"""What became of each request of a step, in the one form that recording takes from every scenario."""

from typing import NamedTuple

from satcache_env.core.arrays import Array


class Outcomes(NamedTuple):
    """What became of the requests of one step. Every array is [request].

    Attributes:
        agent: The agent that received it, or -1 if none did.
        item: The item that it asked for.
        source: Where it was served, as a place among the world's `source_names`.
        hit: 1 for a cache hit and 0 for a miss; a share where an item is cached in parts.
        delay_ms: Its delay.
        measured: False in the warm-up, which the metrics leave out.
    """

    agent: Array
    item: Array
    source: Array
    hit: Array
    delay_ms: Array
    measured: bool = True


class Causes(NamedTuple):
    """What the delays of one step's requests are made of. Each is [request] in ms, and they add up to the delay.

    Attributes:
        radio: The last hop, to the user.
        path: The way over laser links, beams and fibre, with no waiting.
        queueing: Waiting behind other traffic.
        transfer: Sending the item over the backhaul.
        origin: The round trip to the origin server.
        drops: What a request is charged for being dropped, or for having no path.
    """

    radio: Array
    path: Array
    queueing: Array
    transfer: Array
    origin: Array
    drops: Array


class Circumstances(NamedTuple):
    """What one step held for any policy: the `hour` by the world's clock, and its outages and surges by their names."""

    hour: float
    clock: str  # what the hour is, as the title of an axis
    events: dict[str, float]


class CityTable(NamedTuple):
    """Each is [city]. No two cities have the same name and country."""

    name: Array
    country: Array  # empty where it is not known
    places_deg: Array  # [city, 2]: latitude and longitude


class Located(NamedTuple):
    """More of the requests of one step, from a world whose users live in cities. Every array is [request]."""

    city: Array  # a place in the world's `city_table`
    size_gb: Array
    local_hit: Array
    pop_hit: Array
    unreachable: Array
