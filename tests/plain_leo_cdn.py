"""A plain-Python model of leo_cdn's graph, caches and look-ups, which its tests compare it with."""

import math
from collections import OrderedDict

import numpy as np
from scipy.sparse.csgraph import dijkstra

EARTH_KM, MS_PER_KM = 6378.135, 2 / 299.792458


def wait(load):
    return load / (1 - load) if load <= 0.9 else 9 + 100 * (load - 0.9)


class Plain:
    """One slot's graph, from the satellites' positions and which of them are linked. Links are (to, from) pairs."""

    def __init__(self, world):
        self.config, moment, self.working = world.config, world.sky.now, world.working
        self.at, self.east = moment.positions, {}
        self.ms = np.full((len(self.at), len(self.at)), np.inf)
        for a, kind in zip(*np.nonzero(np.isfinite(moment.links.length_km)), strict=True):
            b = moment.links.other[a, kind]
            self.ms[a, b] = self.ms[b, a] = MS_PER_KM * math.dist(self.at[a], self.at[b])
            self.east |= {a: b} if kind else {}
        self.apart, self.before = dijkstra(np.nan_to_num(self.ms, posinf=0), return_predecessors=True)
        self.down = np.array([[self.slant(s, up) for up in world.ground.gateways] for s in range(len(self.at))])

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
    def __init__(self, config):
        self.items, self.capacity = OrderedDict(), 8 * config.capacity_items
        self.unwritten, self.bucket = self.capacity, config.writes_per_day * self.capacity / 24
        self.tokens = self.bucket

    def ask(self, item, size):
        if item in self.items:
            self.items.move_to_end(item)
        elif size <= min(self.unwritten, self.capacity - sum(self.items.values())):
            self.items[item], self.unwritten = size, self.unwritten - size
        elif size <= min(self.tokens, self.capacity):
            self.items[item], self.tokens = size, self.tokens - size
            while sum(self.items.values()) > self.capacity:
                self.items.popitem(last=False)


def plain_look_up(scheme, graph, caches, here, item):
    """The satellite that hears of the request; the ms and links to the source or exit; and whether it is a hit."""
    owner, ms, path = here, 0, []
    if scheme == "starcdn":
        colour = (item * 2654435761 % 2**32) * 4 // 2**32
        ways = [way for way in [(0, here, []), *graph.near(here)] if way[1] // 4 % 2 * 2 + way[1] % 2 == colour]
        ms, owner, path = ways[0] if ways else (0, here, [])
        others = []
        for step in ({b: a for a, b in graph.east.items()}, graph.east):
            if step.get(owner) in step:
                a, b = step[owner], step[step[owner]]
                others.append((graph.ms[owner, a] + graph.ms[a, b], b, [(owner, a), (a, b)]))
    else:
        others = graph.near(here)
    for further, holder, onward in sorted([(0, owner, []), *others]):
        if item in caches[holder].items and further < graph.routes(owner)[0][0] + graph.config.origin_ms:
            return owner, ms + further, path + onward, True
    return owner, ms, path, False
