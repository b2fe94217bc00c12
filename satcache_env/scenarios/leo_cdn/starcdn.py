"""The look-up of "StarCDN: Moving Content Delivery Networks to Space".

Satellites have colours in repeating tiles, and an item's hash picks a colour. A request goes to the nearest satellite
of that colour, its owner. On a miss the owner asks its relays, the next satellites of its colour to the west and east.

Tiles have seams where a plane's satellites, or the planes, are no multiple of the tile, and where the last plane meets
the first. So owners and relays are found by their colour, and never by a fixed number of hops.
"""

import heapq
from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, UNSERVED, arrivals_of, topology_of
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.audience import Slot
from satcache_env.scenarios.leo_cdn.network import AHEAD, BEHIND, EAST, PORTS, WEST, Ports
from satcache_env.scenarios.leo_cdn.service import Fetches, LookUp, no_fetches
from satcache_env.scenarios.leo_cdn.tiers import NEIGHBOUR, ORIGIN, OWN


class Owners(NamedTuple):
    """The quickest paths to each colour."""

    port: Array  # [colour, satellite]: the first on the way; -1 if it has that colour, or can reach none that has
    most_hops: int


class Relays(NamedTuple):
    """Each is [satellite, west or east]."""

    satellite: Array  # or -1
    ms: Array
    links: Array  # [satellite, side, hop]; then -1


def colours_of(planes: tuple[int, ...], tile: int) -> Array:
    """[satellite], from how many each plane has. A colour is `tile` times the plane's stripe, plus a place in it."""
    return np.concatenate([plane % tile * tile + np.arange(size) % tile for plane, size in enumerate(planes)])


@compiled
def colour_of(item: int, tile: int) -> int:
    return (item * 2654435761 % 2**32 * tile * tile) >> 32  # Knuth's hash


@compiled
def find_owners(ports: Ports, colours: Array, tile: int) -> Owners:
    """Dijkstra's algorithm, from all the satellites of one colour at once."""
    toward = np.full((tile * tile, len(colours)), -1, np.int8)
    most_hops = 0
    for colour in range(tile * tile):
        ms = np.where(colours == colour, 0.0, np.inf)
        hops = np.zeros(len(colours), np.int64)
        heap = [(0.0, np.int64(owner)) for owner in np.flatnonzero(colours == colour)]
        while heap:
            delay, here = heapq.heappop(heap)
            if delay > ms[here]:
                continue
            most_hops = max(most_hops, hops[here])
            for port in range(PORTS):
                there = ports.satellite[here, port]
                further = delay + ports.ms[here, port]
                if there >= 0 and further < ms[there]:
                    ms[there] = further
                    hops[there] = hops[here] + 1
                    toward[colour, there] = (port + 2) % PORTS
                    heapq.heappush(heap, (further, np.int64(there)))
    return Owners(toward, most_hops)


@compiled
def find_relays(ports: Ports, colours: Array, tile: int) -> Relays:
    """Across the planes to the next of the owner's stripe, and then along that one, the quicker way, to its colour."""
    reach = 2 * tile - 1  # the widest gap that a seam leaves
    shape = len(colours), 2
    relays = Relays(np.full(shape, -1, np.int32), np.full(shape, np.inf), np.full((*shape, 2 * reach), -1, np.int32))
    stripes = colours // tile
    for owner in range(len(colours)):
        for side, across in enumerate((WEST, EAST)):
            corner, across_hops, across_ms = _walk(ports, owner, across, stripes, stripes[owner], 1, reach)
            if corner < 0:
                continue
            for along in (AHEAD, BEHIND):
                relay, along_hops, along_ms = _walk(ports, corner, along, colours, colours[owner], 0, reach)
                if relay >= 0 and across_ms + along_ms < relays.ms[owner, side]:
                    relays.satellite[owner, side] = relay
                    relays.ms[owner, side] = across_ms + along_ms
                    relays.links[owner, side] = -1
                    here = owner
                    for hop in range(across_hops + along_hops):
                        port = across if hop < across_hops else along
                        relays.links[owner, side, hop] = PORTS * here + port
                        here = ports.satellite[here, port]
    return relays


@compiled_leaf
def _walk(
    ports: Ports, start: int, port: int, marks: Array, wanted: int, least_hops: int, most_hops: int
) -> tuple[int, int, float]:
    """In one direction, to the first satellite with the wanted mark. Returns it, or -1, with the hops and their ms."""
    here = start
    ms = 0.0
    for hops in range(most_hops + 1):
        if hops >= least_hops and marks[here] == wanted:
            return here, hops, ms
        ms += ports.ms[here, port]
        here = ports.satellite[here, port]
        if here < 0:
            break
    return -1, 0, np.inf


def serve_starcdn(find: LookUp, slot: Slot, ports: Ports, ground_ms: Array, colours: Array, tile: int) -> Fetches:
    """A request that can reach no satellite of its item's colour stays on its access satellite."""
    owners = find_owners(ports, colours, tile)
    relays = find_relays(ports, colours, tile)
    fetches = no_fetches(len(slot.item), owners.most_hops + relays.links.shape[2])
    hops = _go_to_owners(slot, ports, owners, tile, fetches)
    owner = np.where(slot.satellite >= 0, fetches.server, -1)

    sides = np.argsort(relays.ms, axis=1, kind="stable")  # the quicker relay is asked first
    topology = topology_of(np.take_along_axis(relays.satellite, sides, axis=1), has_origin=np.isfinite(ground_ms))
    reach = np.sum(relays.ms < ground_ms[:, None], axis=1)
    found = find(topology, arrivals_of(owner, slot.item, reach[owner]))  # which leaves a relay's recency as it is
    _go_to_holders(slot, found, hops, relays, sides, fetches)
    return fetches


@compiled
def _go_to_owners(slot: Slot, ports: Ports, owners: Owners, tile: int, out: Fetches) -> Array:
    """Makes each request's owner its server. Returns the hops to it."""
    hops = np.zeros(len(slot.item), np.int64)
    for request, here in enumerate(slot.satellite):
        if here < 0:
            continue
        colour = colour_of(slot.item[request], tile)
        while owners.port[colour, here] >= 0:
            port = owners.port[colour, here]
            out.links[request, hops[request]] = PORTS * here + port
            out.ms[request] += ports.ms[here, port]
            here = ports.satellite[here, port]
            hops[request] += 1
        out.server[request] = here
    return hops


@compiled_leaf
def _go_to_holders(slot: Slot, found: Array, hops: Array, relays: Relays, sides: Array, out: Fetches) -> None:
    for request, where in enumerate(found):
        if where >= 0:
            owner = out.server[request]
            side = sides[owner, where]
            out.server[request] = relays.satellite[owner, side]
            out.ms[request] += relays.ms[owner, side]
            for hop in range(relays.links.shape[2]):
                out.links[request, hops[request] + hop] = relays.links[owner, side, hop]
        if where >= 0 or where == HERE:
            out.tier[request] = OWN if out.server[request] == slot.satellite[request] else NEIGHBOUR
        elif where == UNSERVED:
            out.links[request] = -1
        else:
            out.tier[request] = ORIGIN
