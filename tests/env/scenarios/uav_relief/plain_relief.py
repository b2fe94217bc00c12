"""uav_relief's step in plain Python, from the manual. It takes the scene and the starting fleet from a world."""

import math
from collections import OrderedDict
from types import SimpleNamespace

from satcache_env.cell.radio import TERRAINS, air_loss_db
from satcache_env.scenarios.uav_relief.power import propulsion_w


class Lru:
    def __init__(self, capacity):
        self.capacity = capacity
        self.items = OrderedDict()

    def ask(self, item, received):
        if item in self.items:
            self.items.move_to_end(item)
        elif received and self.capacity:
            if len(self.items) == self.capacity:
                del self.items[self.victim()]
            self.items[item] = 0
        if item in self.items:
            self.items[item] += 1

    def victim(self):
        return next(iter(self.items))


class Lfu(Lru):
    def victim(self):
        return min(self.items, key=self.items.get)


class PlainRelief:
    def __init__(self, world):
        self.config = config = world.config
        self.scene = world.scene
        self.crowds = config.crowds
        self.ticks = math.ceil(config.slot_s / 10)
        self.tick_s = config.slot_s / self.ticks
        self.slot = 0
        self.uavs = [
            SimpleNamespace(
                at=(uav["x"], uav["y"]), wh=uav["charge_wh"], goal=int(uav["goal"]), mode="flying", ready=0, forced=0
            )
            for uav in world.simulation.fleet.uavs
        ]
        self.caches = [Lru(config.capacity_items) for _ in self.uavs]
        self.devices = [Lfu(config.device_capacity_items) for _ in range(self.crowds)]
        self.pad_free = dict.fromkeys(range(self.crowds, self.crowds + config.pads), 0)
        self.free = {}  # by link
        self.seen = [{} for _ in self.uavs]
        self.look()

    def places(self, tick):
        return [tuple(place) for place in self.scene.crowds.places_m[tick]]

    def wh(self, speed, seconds):
        return (propulsion_w(speed) + self.config.payload_w) * seconds / 3600

    def home(self, at):
        pad = min(self.pad_free, key=lambda pad: math.dist(at, self.places(0)[pad]))
        return pad, self.wh(self.config.speed_mps, math.dist(at, self.places(0)[pad]) / self.config.speed_mps)

    def leg(self, uav, places):
        speed = self.config.speed_mps
        needed = math.dist(uav.at, places[uav.goal]) / speed
        if needed > self.tick_s:
            at = tuple(a + (b - a) * self.tick_s / needed for a, b in zip(uav.at, places[uav.goal], strict=True))
            return at, self.wh(speed, self.tick_s)
        hovering = self.tick_s - needed if uav.goal < self.crowds else 0
        return places[uav.goal], self.wh(speed, needed) + self.wh(0, hovering)

    def fly(self, uav, tick):
        config, places, end = self.config, self.places(tick + 1), (tick + 1) * self.tick_s
        if uav.mode == "parked" and places[uav.goal] != uav.at:
            uav.mode = "flying"
        if uav.mode in ("flying", "autopilot"):
            at, spent = self.leg(uav, places)
            is_short = uav.wh - spent - self.home(at)[1] < config.reserve_share * config.battery_wh
            if is_short and uav.goal != self.home(uav.at)[0]:
                uav.goal, uav.mode = self.home(uav.at)[0], "autopilot"
                uav.forced += 1
                at, spent = self.leg(uav, places)
            uav.at, uav.wh = at, uav.wh - spent
            if uav.goal >= self.crowds and at == places[uav.goal]:
                uav.mode = "swapping"
                uav.ready = self.pad_free[uav.goal] = max(end, self.pad_free[uav.goal]) + config.swap_s
        if uav.mode == "swapping" and uav.ready <= end:
            uav.mode, uav.wh = "parked", config.battery_wh

    def in_range(self, place, absent=None):
        """The UAVs in the air that reach a place, the nearest first."""
        flying = [n for n, uav in enumerate(self.uavs) if uav.mode in ("flying", "autopilot") and n != absent]
        found = sorted((math.dist(self.uavs[n].at, place), n) for n in flying)
        return [(metres, n) for metres, n in found if metres < self.config.range_m]

    def air_s(self, metres):
        config = self.config
        noise_dbm = -167 + 10 * math.log10(config.bandwidth_mhz * 1e6)
        snr_db = config.power_dbm - air_loss_db(metres, config.height_m, 2, TERRAINS[config.terrain]) - noise_dbm
        return config.item_mbit / (config.bandwidth_mhz * math.log2(1 + 10 ** (snr_db / 10)))

    def beam_end(self, start):
        beam, left = self.scene.beam, self.config.item_mbit
        for tick in range(int(start / self.tick_s), len(beam.rate_mbps)):
            begin = max(start, tick * self.tick_s, beam.resumes_s[tick])
            carried = max((tick + 1) * self.tick_s - begin, 0) * beam.rate_mbps[tick]
            if carried >= left:
                return begin + left / beam.rate_mbps[tick]
            left -= carried
        return math.inf

    def fetch(self, free, place, item, time, tick, absent=None):
        """The UAV that receives the request, where it is served, and its delay."""
        if not (reaching := self.in_range(place, absent)):
            return -1, "out_of_range", self.config.deadline_s
        metres, uav = reaching[0]
        ends = {uav: max(time, free.get(uav, 0)) + self.air_s(metres)}
        end = ends[uav]
        if item not in self.caches[uav].items:
            ends["beam"] = self.beam_end(max(time, free.get("beam", 0)))
            end = max(end, ends["beam"] + self.scene.beam.path_s[tick])
        if end - time > self.config.deadline_s:
            return uav, "too_late", self.config.deadline_s
        free |= ends
        return uav, "satellite" if "beam" in ends else "uav", end - time

    def step(self, goals):
        """Each request's UAV, source and delay; and the seconds that would be lost without each UAV."""
        config, requests = self.config, self.scene.requests
        for uav, goal in zip(self.uavs, goals, strict=True):
            if uav.mode != "autopilot" and uav.ready < (self.slot + 1) * config.slot_s:
                uav.goal = int(goal)
        served, lost = [], [0] * len(self.uavs)
        without = [dict(self.free) for _ in self.uavs]
        for tick in range(self.slot * self.ticks, (self.slot + 1) * self.ticks):
            for uav in self.uavs:
                self.fly(uav, tick)
            for request in range(requests.first[tick], requests.first[tick + 1]):
                time, crowd, item = (part[request].item() for part in requests[:3])
                place = self.places(tick + 1)[crowd]
                d2d_end = max(time, self.free.get(("d2d", crowd), 0)) + config.item_mbit / config.d2d_mbps
                if item in self.devices[crowd].items and d2d_end - time <= config.deadline_s:
                    self.free["d2d", crowd] = d2d_end
                    uav, source, delay = -1, "device", d2d_end - time
                else:
                    uav, source, delay = self.fetch(self.free, place, item, time, tick)
                    for absent, free in enumerate(without):
                        lost[absent] += self.fetch(free, place, item, time, tick, absent)[2] - delay
                    source = "too_late" if uav < 0 and item in self.devices[crowd].items else source
                received = source in ("device", "uav", "satellite")
                self.devices[crowd].ask(item, received)
                if uav >= 0:
                    self.caches[uav].ask(item, received)
                served.append((uav, source, delay))
        self.slot += 1
        self.look()
        return served, lost

    def heard_by(self, number):
        at, reach = self.uavs[number].at, self.config.control_range_m
        return [n for n, other in enumerate(self.uavs) if n != number and math.dist(at, other.at) < reach]

    def look(self):
        for crowd, place in enumerate(self.places(self.slot * self.ticks)[: self.crowds]):
            for _, uav in self.in_range(place):
                self.seen[uav][crowd] = self.slot
        own = [dict(seen) for seen in self.seen]
        for number, seen in enumerate(self.seen):
            for other in self.heard_by(number):
                seen |= {crowd: slot for crowd, slot in own[other].items() if slot > seen.get(crowd, -1)}

    def expected_mbps(self, number, crowd):
        config, mean = self.config, self.scene.crowds.mean_mbps[crowd]
        if (slot := self.seen[number].get(crowd)) is None:
            return mean
        trust = math.exp(-(self.slot - slot) * config.slot_s / (config.surge_s * (1 - config.surge_share)))
        return mean + trust * (self.scene.crowds.reported_mbps[slot, crowd] - mean)

    def features(self, number, row):
        config, uav, places = self.config, self.uavs[number], self.places(self.slot * self.ticks)

        def rank(n, row):
            return math.dist(self.uavs[n].at, places[row]), n

        def around(row):
            crowds = range(self.crowds if row < self.crowds else 0)
            return [crowd for crowd in crowds if math.dist(places[crowd], places[row]) < config.range_m]

        def demand(crowds):
            mbps = sum(self.expected_mbps(number, crowd) for crowd in crowds)
            return mbps / (mbps + 2 * config.demand_mbps)

        goals = {n: self.uavs[n].goal for n in self.heard_by(number)}
        sooner = [goal for n, goal in goals.items() if rank(n, goal) < rank(number, row)]
        flight_s = rank(number, row)[0] / config.speed_mps
        wh = uav.wh if uav.mode in ("flying", "autopilot") else config.battery_wh
        spare = (wh - self.wh(config.speed_mps, flight_s) - self.home(places[row])[1]) / config.battery_wh
        return {
            "goal": row == uav.goal,
            "distance": flight_s / (flight_s + 120),
            "spare": max(spare - config.reserve_share, 0),
            "demand": demand([row] if row < self.crowds else []),
            "nearby": demand(around(row)),
            "unserved": demand(set(around(row)) - {crowd for goal in sooner for crowd in around(goal)}),
            "chosen": min(list(goals.values()).count(row) / 2, 1),
            "nearer": row in sooner,
            "charge": uav.wh / config.battery_wh,
        }
