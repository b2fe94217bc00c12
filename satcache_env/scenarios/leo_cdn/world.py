"""The leo_cdn simulator: every satellite caches items, and splits its misses over gateways.

The world is the part that policies act on. All that they cannot change is in its scene.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from satcache_env.caching import placement
from satcache_env.caching.look_up import look_up
from satcache_env.caching.window import Requests, grouped, no_requests
from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.outcomes import Causes, Circumstances, CityTable, Located, Outcomes
from satcache_env.core.snapshot import Snapshot
from satcache_env.core.world import World, both_ways
from satcache_env.demand.slots import plan_slots
from satcache_env.errors import SatCacheError
from satcache_env.scenarios.leo_cdn import classic, service, starcdn, traffic, window
from satcache_env.scenarios.leo_cdn.audience import with_users_of
from satcache_env.scenarios.leo_cdn.broadcasts import Reports
from satcache_env.scenarios.leo_cdn.catalogue import item_count
from satcache_env.scenarios.leo_cdn.config import ROUTE_FEATURES, UNITS, Config
from satcache_env.scenarios.leo_cdn.congestion import savings_less_tolls
from satcache_env.scenarios.leo_cdn.delivery import Delivery, Served
from satcache_env.scenarios.leo_cdn.difference import added_delay_ms
from satcache_env.scenarios.leo_cdn.features import FEATURES
from satcache_env.scenarios.leo_cdn.ground import build_ground
from satcache_env.scenarios.leo_cdn.memory import budget_memory
from satcache_env.scenarios.leo_cdn.network import ROUTES
from satcache_env.scenarios.leo_cdn.observer import Observer
from satcache_env.scenarios.leo_cdn.outages import warn_if_stretched
from satcache_env.scenarios.leo_cdn.queries import Queries
from satcache_env.scenarios.leo_cdn.report import SlotReport, report_of
from satcache_env.scenarios.leo_cdn.route_features import RecentMisses, route_features
from satcache_env.scenarios.leo_cdn.scene import Played, Scene, same_scene
from satcache_env.scenarios.leo_cdn.service import Fetches
from satcache_env.scenarios.leo_cdn.shells import checked_shells
from satcache_env.scenarios.leo_cdn.signalling import Signalling
from satcache_env.scenarios.leo_cdn.snapshot import snapshot_of
from satcache_env.scenarios.leo_cdn.stores import allowance, empty_stores
from satcache_env.scenarios.leo_cdn.tiers import NOWHERE, OWN, tier_names
from satcache_env.scenarios.leo_cdn.totals import Totals
from satcache_env.scenarios.leo_cdn.traps import NO_PLAN, require_requests, warn_of_settings

REWARD_MS = 100  # a reward of 1 is this much saved on every request


class CdnWorld(Queries):
    offers = ("per_request", "placement", "constellation")
    has_causes = True
    has_snapshots = True
    _leader: "CdnWorld | None" = None

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.source_names = tier_names()
        self.plan = plan_slots(config, sized=True)
        self.rows = window.rows_of(config)
        shells = checked_shells(config)
        warn_if_stretched(config)
        self.ground = with_users_of(self.plan.trace, build_ground(config, *shells))
        self.city_table = CityTable(self.ground.city_names, self.ground.city_countries, self.ground.cities_deg)
        self.place_names = self.ground.region_names()
        satellites = sum(map(len, shells))
        items = self.plan.trace.item_count if self.plan.trace else item_count(config, self.plan.slots)
        self.most_sharing = budget_memory(config, self.ground, shells, items)
        requests_per_slot = config.requests_per_slot * self.ground.chosen_share
        require_requests(config, self.plan, requests_per_slot)
        warn_of_settings(config, self.plan, satellites, items, requests_per_slot)
        self.capacities = traffic.Capacities(
            link=config.link_gbps / config.gbps_per_unit,
            gateway=self.ground.gateway_gbps / config.gbps_per_unit,
            queueing_ms=float(config.queueing_ms),
            timeout_ms=float(config.timeout_ms),
            downlink=(config.downlink_gbps or np.inf) / config.gbps_per_unit,
        )
        self.colours = np.concatenate([starcdn.colours_of(shell.planes, config.tile) for shell in shells])
        self.central_reads = ("held", "sizes", "cached", "space", "links", "forecasts", "backbone", "city_misses")
        if "counts" in config.broadcasts or config.caching == "placement":  # either pays for their collection
            self.central_reads += ("known_items",)
        if {"counts", "loads"} <= set(config.broadcasts):
            self.central_reads += ("marginal_savings",)  # which is worked out from them
        self.reward_per_ms = 1 / (requests_per_slot * REWARD_MS)
        self.contract = Contract(
            scenario="leo_cdn",
            preset=preset,
            settings=config,
            agents=tuple(f"sat_{i}" for i in range(satellites)),
            candidates=self.rows.end,
            feature_names=FEATURES,
            action="scores",
            max_cycles=self.plan.slots,
            items=items,
            state_size=len(self.ground.gateways) + 6,
        )

    def share_scene(self, leader: World) -> bool:
        if not isinstance(leader, CdnWorld) or not same_scene(self.config, leader.config):
            return False
        self._leader = leader
        return True

    def _start(self, seed: int) -> None:
        config = self.config
        satellites = len(self.contract.agents)
        if self._leader:
            assert self._leader.seed == seed and self._leader.scene.cycle == 0, "the leader must have just been reset"
            self.scene = self._leader.scene
            self._leader = None
        else:
            self.scene = Scene(config, self.plan, self.ground, self.contract.items, seed)
        self.top = self.scene.counts.top_items(config.capacity_items)
        self.caches = empty_stores(config, self.scene.audience.sizes, satellites)
        self.per_request = classic.classic_caches(config, self.caches)
        delivery_by = partial(
            Delivery,
            config,
            capacities=self.capacities,
            sizes=self.caches.size,
            backhaul=self.ground.backhaul,
            seed=seed,
        )
        self.delivery = delivery_by(config.routing_rule)
        self.usual_delivery = self.delivery  # as if all routed by `smoothed`, if the reward needs that
        if config.reward == "difference" and config.routing_rule != "smoothed":
            self.usual_delivery = delivery_by("smoothed")
        self.turn = np.zeros(satellites, np.int64)  # the place in each cache from which its rows go on
        living = satellites - int(self.scene.constellation.dead.sum())
        self.totals = Totals(config, self.caches.size, living, self.capacities.gateway)
        self.signalling = Signalling(config, living, len(self.ground.gateways))
        self.recent_misses = RecentMisses(config, satellites)
        self.missed_by_city = Reports(config, len(self.ground.cities))
        self.served = None
        self.placement: placement.Plan | None = None
        self.pace: float | None = None
        self._observe(np.zeros(0))

    def _advance(self, actions: Array) -> Array:
        caches = self.caches
        paid_before = caches.paid.copy()
        unwritten_before = caches.unwritten.copy()
        changes_before = caches.changes.copy()
        played = self.scene.play(self.cycle)
        prefetched, prefetches = self._write(actions, played)
        fetches = self._look_up(played)
        self.served = served = self.delivery.deliver(played, actions, fetches, prefetched, prefetches)
        self.usually_served = served
        if self.usual_delivery is not self.delivery:
            self.usually_served = self.usual_delivery.deliver(played, actions, fetches, prefetched, prefetches)
        self._note_misses(served)
        paid = caches.paid - paid_before
        self.written = paid + unwritten_before - caches.unwritten
        refill, bucket = allowance(self.config)
        np.minimum(caches.tokens + refill, bucket, out=caches.tokens)
        if self.per_request:
            classic.age(self.config, self.per_request, self.cycle + 1)

        if self.cycle >= self.plan.warmup_slots:
            signalling_bytes = self._signalling_bytes(played, caches.changes - changes_before)
            self.totals.add(served, float(paid.sum()), signalling_bytes)
        saved_ms = played.uncached_ms - served.delay_ms
        heard = played.slot.satellite >= 0
        earned = np.where(heard, saved_ms, 0) * self.reward_per_ms
        self.scene.move_on(self.cycle)
        self._observe(earned)
        if self.config.reward == "own":
            return np.bincount(played.slot.satellite[heard], earned[heard], len(actions)) * len(actions)
        if self.config.own_reward == "marginal":
            return savings_less_tolls(served, saved_ms, caches.size, self.capacities) * self.reward_per_ms
        return np.full(len(actions), earned.sum())

    def follow_plan(self, plan: Any, pace: float | None, is_oracle: bool) -> None:
        if self.per_request:
            raise SatCacheError(f"caching={self.config.caching} follows no plan; set caching=placement")
        ids = placement.checked_ids(plan, len(self.contract.agents), self.contract.items)
        named = ids[ids >= 0]
        if not is_oracle and (unheard := named[~self.scene.requested[named]]).size:
            raise SatCacheError(
                f"the plan names item {unheard[0]}, which nobody has requested yet; "
                "choose among view.central.known_items(), or declare knows = 'oracle'"
            )
        self.placement = placement.plan_of(ids, self.caches)
        self.pace = pace

    def _write(self, actions: Array, played: Played) -> tuple[Array, Fetches]:
        """Follow the plan, or else the item rows. Returns the items that this prefetches, and their ways."""
        now = played.conditions
        satellites: Array = np.zeros(0, np.int32)
        items = satellites
        if self.placement:
            most_items = placement.items_in_step(self.pace, self.cycle)
            can_fetch = np.isfinite(now.ground_ms)
            satellites, items = placement.follow(self.placement, self.caches, can_fetch, most_items)
        elif self.config.caching == "placement" and self.cycle + 1 == self.max_cycles:
            self.caution(NO_PLAN)
        elif self.config.caching == "agent":
            taken = window.apply_scores(self.caches, self.rows, self.scored_items, actions)
            satellites, row = np.nonzero(taken[:, self.rows.prefetch :])
            items = self.scored_items[satellites, self.rows.prefetch + row]
        return items, service.find_prefetches(self.caches.holders, now.network.near, now.ground_ms, satellites, items)

    def _look_up(self, played: Played) -> Fetches:
        now = played.conditions
        slot = played.slot
        find: service.LookUp = partial(look_up, self.caches.holders)
        if self.per_request:
            find = partial(self.per_request.serve, step=self.cycle, miss_ms=now.added_ms)
        if self.config.caching == "starcdn":
            return starcdn.serve_starcdn(find, slot, now.network.ports, now.ground_ms, self.colours, self.config.tile)
        return service.serve(find, now.network.near, now.ground_ms, slot.satellite, slot.item)

    def _note_misses(self, served: Served) -> None:
        missed = served.fetches.from_the_ground
        missed_sizes = self.caches.size[served.slot.item] * missed  # np.where would mispredict half of its branches
        self.missed_by_city.record(np.bincount(served.slot.city, missed_sizes, len(self.ground.cities)))
        if not set(ROUTE_FEATURES).isdisjoint(self.config.features):
            self.recent_misses.record(served.ground, served.moment.foreseen.sum(axis=1))

    def _signalling_bytes(self, played: Played, changes: Array) -> float:
        prefetch_rows = 0
        if self.config.caching == "agent":
            prefetch_rows = int(np.count_nonzero(self.scored_items[:, self.rows.prefetch :] >= 0))
        network = played.conditions.network
        links = int(np.count_nonzero(network.ports.satellite >= 0))
        common_bytes = self.signalling.slot_bytes(
            changes, network.near.found, played.counts_sent, prefetch_rows, self.delivery.left_to_rule
        )
        return common_bytes + self.signalling.message_bytes(self.policy_messages, links)

    def _observe(self, earned: Array) -> None:
        """Turn to the next rows of cached items. All else waits until it is read."""
        cached_items = np.full((len(self.turn), self.rows.end), -1, np.int32)
        window.show_cached(self.caches, self.rows, self.turn, cached_items)
        self.observer = Observer(
            config=self.config,
            rows=self.rows,
            scene=self.scene,
            caches=self.caches,
            top=self.top,
            loads=self.delivery.known_loads,
            routed=tuple(self.delivery.routed),
            cached_items=cached_items,
            served=self.served,
            earned=earned,
        )
        for of_the_last_step in ("observations", "infos", "_route_features"):
            vars(self).pop(of_the_last_step, None)
        if self.config.caching == "agent":
            self.scored_items = self.observer.items  # now, since the next slot's requests change the counts

    @cached_property
    def observations(self) -> Array:  # type: ignore[override]
        return self.observer.observations(self.capacities.gateway)

    @cached_property
    def infos(self) -> dict[str, Array]:  # type: ignore[override]
        return self.observer.infos()

    @cached_property
    def _route_features(self) -> dict[str, Array]:
        expected = self.scene.now.moment.foreseen.sum(axis=1)
        return route_features(self.network.routes, self.capacities.gateway, expected, self.recent_misses)

    def extra_feature(self, name: str) -> Array:
        column = np.zeros((len(self.turn), self.rows.end), np.float32)
        column[:, :ROUTES] = self._route_features[name]
        return column

    @property
    def requests(self) -> Requests:
        """Those of the last slot, by access satellite."""
        if not self.served:
            return no_requests(len(self.turn))
        slot = self.served.slot
        heard = slot.satellite >= 0
        return grouped(slot.satellite[heard], slot.item[heard], self.caches)[0]

    def difference_rewards(self) -> Array:
        """Each cache's worth if all routed by `smoothed`, and an equal share of what the real routing saved on that.

        Under the real routing, a cache would be worth the more, the worse the gateways were congested.
        """
        assert self.served
        usual = self.usually_served
        added_ms = added_delay_ms(usual, self.caches, self.usual_delivery)
        routing_ms = (usual.delay_ms - self.served.delay_ms).sum()
        return (added_ms + routing_ms / len(added_ms)) * self.reward_per_ms

    def last_slot(self) -> SlotReport:
        if self.served is None:
            raise SatCacheError("no slot has been served yet; step the world first")
        return report_of(self.served, self.written, self.caches.size, self.config, self.capacities)

    def outcomes(self) -> Outcomes:
        assert self.served
        slot = self.served.slot
        fetches = self.served.fetches
        measured = self.cycle > self.plan.warmup_slots
        return Outcomes(slot.satellite, slot.item, fetches.tier, fetches.hit, self.served.delay_ms, measured)

    def located_requests(self) -> Located:
        assert self.served
        slot = self.served.slot
        tier = self.served.fetches.tier
        return Located(
            city=slot.city,
            size_gb=self.caches.size[slot.item] * (self.config.item_gb / UNITS),
            local_hit=tier == OWN,
            pop_hit=tier == self.source_names.index("pop"),
            unreachable=tier == NOWHERE,
        )

    def causes(self) -> Causes:
        """A delay is that of the first byte, so it has no transfer."""
        assert self.served
        return Causes(**self.served.delays._asdict(), transfer=np.zeros(len(self.served.delay_ms)))

    def request_places(self) -> Array:
        assert self.served
        return self.ground.region[self.served.slot.city]

    def circumstances(self) -> Circumstances:
        played = self.scene.played
        assert played
        events = {
            "Gateways down": float(np.sum(~played.conditions.working)),
            "Flash crowd": float(played.has_flash_crowd),
        }
        return Circumstances(self.scene.constellation.utc_hour(played.cycle), "Time (UTC)", events)

    def snapshot(self) -> Snapshot:
        assert self.served
        return snapshot_of(self.config, self.ground, self.caches, self.written, self.capacities.gateway, self.served)

    def edge_index(self) -> Array:
        """The laser links."""
        linked = self.network.ports.satellite
        return both_ways(np.nonzero(linked >= 0)[0], linked[linked >= 0])

    def state(self) -> Array:
        """Each gateway's last known load; the caches' mean fill and tokens; the hit ratio, time of day and progress."""
        loads = self.loads.smoothed[0]
        hour = self.scene.constellation.utc_hour(self.cycle) * np.pi / 12
        fill = 1 - self.caches.room.mean() / max(self.config.capacity_items * UNITS, 1)
        tokens = self.caches.tokens.mean() / (allowance(self.config)[1] or 1)
        hits = np.mean(self.served.fetches.hit) if self.served and len(self.served.delay_ms) else 0
        clock = (1 + np.sin(hour)) / 2, (1 + np.cos(hour)) / 2, self.cycle / self.max_cycles
        return np.clip(np.array([*loads / (1 + loads), fill, tokens, hits, *clock]), 0, 1).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        return self.totals.metrics()
