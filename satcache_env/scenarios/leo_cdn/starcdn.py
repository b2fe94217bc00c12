"""The look-up of "StarCDN: Moving Content Delivery Networks to Space"."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.caches import holds
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.audience import Slot
from satcache_env.scenarios.leo_cdn.network import EAST, PORTS, WEST, Network
from satcache_env.scenarios.leo_cdn.replacement import Sketch, note_request
from satcache_env.scenarios.leo_cdn.service import GROUND, NOWHERE, Fetches, _no_fetches
from satcache_env.scenarios.leo_cdn.stores import Stores


@compiled
def colour_of(item: int, tile: int) -> int:
    return (item * 2654435761 % 2**32 * tile * tile) >> 32  # Knuth's hash


@compiled
def serve_starcdn(
    slot: Slot,
    stores: Stores,
    network: Network,
    ground_ms: Array,
    colours: Array,
    tile: int,
    sketch: Sketch,
    clock: int,
) -> Fetches:
    """A request goes to the nearest satellite of its item's colour, or stays where none is within two hops."""
    fetches, near, (to, hop_ms) = _no_fetches(len(slot.item)), network.near, network.ports
    for request, here in enumerate(slot.satellite):
        if here < 0:
            continue
        item, owner, links, hops = slot.item[request], here, fetches.links[request], 0
        for i in range(0 if colours[here] == colour_of(item, tile) else near.found[here]):
            if colours[near.satellite[here, i]] == colour_of(item, tile):
                owner, fetches.ms[request], links[:2] = near.satellite[here, i], near.ms[here, i], near.links[here, i]
                hops = 1 + (links[1] >= 0)
                break
        source, quickest, way = GROUND if np.isfinite(ground_ms[owner]) else NOWHERE, ground_ms[owner], -1
        if holds(stores.holders, item, owner):
            source = owner
        else:
            for port in (WEST, EAST):  # the satellites one tile away, whose recency is left as it is
                there, ms = owner, 0.0
                for _ in range(tile):
                    if there >= 0:
                        there, ms = to[there, port], ms + hop_ms[there, port]
                if there >= 0 and ms < quickest and holds(stores.holders, item, there):
                    source, quickest, way = there, ms, port
        if way >= 0:
            fetches.ms[request], there = fetches.ms[request] + quickest, owner
            for hop in range(hops, hops + tile):
                links[hop], there = PORTS * there + way, to[there, way]
        fetches.source[request], fetches.exit[request] = source, owner
        if source == NOWHERE:
            links[:] = -1
        else:
            note_request(stores, sketch, False, owner, item, clock + request)
    return fetches
