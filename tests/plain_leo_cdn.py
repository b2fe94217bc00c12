"""A plain-Python model of leo_cdn's graph, caches and look-ups, which its tests compare it with."""

import math
from collections import OrderedDict
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

EARTH_KM, MS_PER_KM = 6378.135, 2 / 299.792458


def wait(load):
    return load / (1 - load) if load <= 0.9 else 9 + 100 * (min(load, 1) - 0.9)


def marginal_ms(load):
    """Of one more byte, with queueing_ms=10 and timeout_ms=1000."""
    return 190 + 1000 if load > 1 else 10 * (wait(load) + load / (1 - min(load, 0.9)) ** 2)


def haversine_km(a, b):
    north, east, other_north, other_east = map(math.radians, (*a, *b))
    share = math.sin((north - other_north) / 2) ** 2
    share += math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    return 2 * EARTH_KM * math.asin(math.sqrt(share))


class Plain:
    """One slot's graph, from the satellites' positions and which of them are linked. Links are (to, from) pairs."""

    def __init__(self, world):
        self.config, moment, self.working = world.config, world.scene.constellation.now, world.working
        self.at, self.east = moment.positions, {}
        self.ms = np.full((len(self.at), len(self.at)), np.inf)
        for a, kind in zip(*np.nonzero(np.isfinite(moment.links.length_km)), strict=True):
            b = moment.links.other[a, kind]
            self.ms[a, b] = self.ms[b, a] = MS_PER_KM * math.dist(self.at[a], self.at[b])
            self.east |= {a: b} if kind else {}
        self.apart, self.before = dijkstra(np.nan_to_num(self.ms, posinf=0), return_predecessors=True)
        self.down = np.array([[self.slant(s, up) for up in world.ground.gateways] for s in range(len(self.at))])
        self.pop = []  # of each gateway
        for gateway, place in enumerate(world.ground.gateways_deg):
            km, pop = min(
                ((haversine_km(place, at), i) for i, at in enumerate(world.ground.backhaul.pops_deg)), default=(0, -1)
            )
            self.down[:, gateway] += self.config.feeder_ms + 1.5 * MS_PER_KM * self.config.fibre_stretch * km
            self.pop.append(pop)

    def slant(self, satellite, up):
        line = self.at[satellite] - EARTH_KM * up
        seen = math.degrees(math.asin(line @ up / np.linalg.norm(line))) >= self.config.elevation_mask_deg
        return MS_PER_KM * np.linalg.norm(line) if seen else np.inf

    def near(self, here):
        """(ms, satellite, links) within two hops, quickest first."""
        first = [(self.ms[here, a], a, [(here, a)]) for a in np.flatnonzero(np.isfinite(self.ms[here]))]
        second = [
            (ms + self.ms[a, b], b, [*path, (a, b)])
            for ms, a, path in first
            for b in np.flatnonzero(np.isfinite(self.ms[a]))
        ]
        return sorted(way for way in first + second if way[1] != here)

    def path(self, here, there):
        return [] if there == here else [*self.path(here, self.before[here, there]), (self.before[here, there], there)]

    def colour(self, satellite):
        plane, place = divmod(satellite, self.config.satellites // self.config.planes)
        return plane % self.config.tile * self.config.tile + place % self.config.tile

    def relays(self, owner):
        """(ms, satellite, links) of the next satellites of its colour to the west and to the east."""
        tile, size, found = self.config.tile, self.config.satellites // self.config.planes, []
        for step in ({b: a for a, b in self.east.items()}, self.east):
            across = [owner, step[owner]]
            while across[-1] // size % tile != owner // size % tile:
                across.append(step[across[-1]])
            first, ways = across[-1] // size * size, []
            for turn in (1, -1):
                way = list(across)
                while self.colour(way[-1]) != self.colour(owner):
                    way.append(first + (way[-1] + turn) % size)
                links = list(pairwise(way))
                ways.append((sum(self.ms[link] for link in links), way[-1], links))
            found.append(min(ways))
        return found

    def routes(self, here):
        """(ms, gateway, links) of the three nearest gateways."""
        found = []
        for gateway in np.flatnonzero(self.working):
            node, path = int(np.argmin(self.apart[here] + self.down[:, gateway])), []
            ms = self.apart[here, node] + self.down[node, gateway]
            while node != here and np.isfinite(ms):
                path, node = [*path, (self.before[here, node], node)], self.before[here, node]
            found += [(ms, gateway, path)] * bool(np.isfinite(ms))
        return sorted(found)[:3]


class PlainLru:
    def __init__(self, capacity_items, writes_per_day=math.inf):
        self.items, self.capacity = OrderedDict(), 8 * capacity_items
        self.unwritten, self.bucket = self.capacity, writes_per_day * self.capacity / 24
        self.tokens = self.bucket

    def ask(self, item, size):
        if item in self.items:
            self.items.move_to_end(item)
        elif size <= min(self.unwritten, self.capacity - sum(self.items.values())):
            self.items[item], self.unwritten = size, self.unwritten - size
        elif self.tokens > 0 and size <= self.capacity:
            self.items[item], self.tokens = size, self.tokens - size
            while sum(self.items.values()) > self.capacity:
                self.items.popitem(last=False)


def plain_look_up(scheme, graph, caches, here, item):
    """The satellite that hears of the request; the ms and links to the source or exit; and whether it is a hit."""
    owner, ms, path = here, 0, []
    if scheme == "starcdn":
        colour = (item * 2654435761 % 2**32) * graph.config.tile**2 // 2**32
        ms, owner = min((graph.apart[here, s], s) for s in range(len(graph.at)) if graph.colour(s) == colour)
        path, others = graph.path(here, owner), graph.relays(owner)
    else:
        others = graph.near(here)
    ground_ms = graph.routes(owner)[0][0] + graph.config.origin_ms * (1 - graph.config.assumed_pop_hit_ratio)
    for further, holder, onward in sorted([(0, owner, []), *others]):
        if item in caches[holder].items and further < ground_ms:
            return owner, ms + further, path + onward, True
    return owner, ms, path, False
