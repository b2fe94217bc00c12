"""The uav_relief simulator: UAVs choose where to fly, and under `caching=agent` also what to keep."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from satcache_env.caching.per_request import PerRequestCaches, per_request_caches
from satcache_env.caching.store import Caches, empty_caches, holder_table
from satcache_env.caching.users_caches import UsersCaches
from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Causes, Circumstances, Outcomes
from satcache_env.core.snapshot import Snapshot
from satcache_env.core.world import BatchedStep, World, both_ways
from satcache_env.scenarios.uav_relief import step
from satcache_env.scenarios.uav_relief.causes import causes_ms
from satcache_env.scenarios.uav_relief.config import Config
from satcache_env.scenarios.uav_relief.crowds import read_crowds
from satcache_env.scenarios.uav_relief.features import FEATURES, new_scratch
from satcache_env.scenarios.uav_relief.flight import NOBODY, empty_cover, launched_fleet
from satcache_env.scenarios.uav_relief.items import ITEM_FEATURES, NO_COMMUNITY, ItemRows
from satcache_env.scenarios.uav_relief.links import idle_links
from satcache_env.scenarios.uav_relief.model import HOUR_S, air_times_s, longest_way_home_wh, model_of, pad_places
from satcache_env.scenarios.uav_relief.outlook import Outlook, outlook_of, reported_mbps
from satcache_env.scenarios.uav_relief.passes import passes_over
from satcache_env.scenarios.uav_relief.report import metrics_of
from satcache_env.scenarios.uav_relief.rewards import difference_rewards
from satcache_env.scenarios.uav_relief.scene import Scene, draw_scene, plan_episode
from satcache_env.scenarios.uav_relief.service import OUTCOME, SATELLITE, SOURCES, UAV_CACHE, Service
from satcache_env.scenarios.uav_relief.sightings import no_knowledge
from satcache_env.scenarios.uav_relief.snapshot import LastSlot, snapshot_of
from satcache_env.scenarios.uav_relief.state import blank_state

DEVICE_ALGORITHM = "lfu"
ENTRIES_PER_ITEM = 2  # an algorithm remembers at most as many evicted items as it caches


class ReliefWorld(World):
    offers = ("flight",)
    central_reads = ("outlook",)
    source_names = SOURCES
    has_causes = True
    has_snapshots = True
    most_sharing = 32

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.table = read_crowds(config)
        self.model = model = model_of(config, len(self.table.sizes) if self.table else config.crowds)
        self.plan = plan = plan_episode(config, model)
        self.pads_m = pad_places(config)
        self.way_home_wh = longest_way_home_wh(model, self.pads_m)
        self.air_times_s = air_times_s(config)
        self.places = model.crowds + config.pads
        self.agents_cache = config.caching == "agent"
        episode_s = plan.slots * config.slot_s
        require_memory(
            {
                "demand_mbps": 64 * episode_s * model.crowds * config.demand_mbps / config.item_mbit,
                "max_cycles": 64 * plan.slots * model.ticks * self.places,
                "items": plan.items * (32 + self.places / 8 + 10 * config.uavs * self.agents_cache),
                "capacity_items": 200 * config.uavs * min(config.capacity_items, plan.items),
            }
        )
        centre_deg = self.table.centre_deg if self.table else (config.latitude, config.longitude)
        self.passes = passes_over(config, centre_deg, episode_s + config.deadline_s)
        self.contract = Contract(
            scenario="uav_relief",
            preset=preset,
            settings=config,
            agents=tuple(f"uav_{number}" for number in range(config.uavs)),
            candidates=self.places + (config.item_rows if self.agents_cache else 0),
            feature_names=FEATURES + ITEM_FEATURES if self.agents_cache else FEATURES,
            action="scores" if self.agents_cache else "choice",
            max_cycles=plan.slots,
            items=plan.items,
            state_size=len(blank_state(config.uavs, model.crowds, config.pads)),
        )
        self.place_names = tuple(f"crowd {number}" for number in range(model.crowds))
        if not self.table:  # each seed draws other crowds, which compare by their rank
            self.place_names = tuple(f"crowd of rank {rank} in size" for rank in range(1, model.crowds + 1))
        self.slots = plan.slots
        self.leader: ReliefWorld | None = None

    @property
    def max_cycles(self) -> int:
        """A trace runs out sooner on some seeds than on others, so with one this is exact only after a reset."""
        return self.slots

    def share_scene(self, leader: World) -> bool:
        if type(leader) is type(self) and cast(ReliefWorld, leader).config == self.config:
            self.leader = cast(ReliefWorld, leader)
        return self.leader is leader

    def _start(self, seed: int) -> None:
        config = self.config
        model = self.model
        if self.leader and self.leader.seed == seed:
            self.scene: Scene = self.leader.scene
        else:
            self.scene = draw_scene(config, model, self.plan, self.table, self.pads_m, self.passes, seed)
        self.leader = None
        self.slots = self.scene.slots
        crowds = self.scene.crowds

        self.caches = self._empty_caches(config.uavs, config.capacity_items)
        self.eviction = per_request_caches(config.caching, self.caches, config.slot_s)
        if isinstance(self.eviction, PerRequestCaches):
            _reserve(self.eviction)
        self.item_rows = ItemRows(self.caches, config.item_rows, config.slot_s) if self.agents_cache else None
        devices = PerRequestCaches(DEVICE_ALGORITHM, self._empty_caches(model.crowds, config.device_capacity_items))
        _reserve(devices)

        service = Service(
            requests=self.scene.requests,
            beam=self.scene.beam,
            community=crowds.community,
            cover=empty_cover(model),
            links=idle_links(model.crowds, config.uavs),
            devices=devices.caches,
            device_algorithm=devices.algorithm,
            caches=self.caches,
            hit_ratio=np.zeros((config.uavs, self.plan.communities)),
            outcomes=np.zeros(len(self.scene.requests.item), OUTCOME),
        )
        launching = np.random.default_rng([seed, 2])
        self.simulation = step.Simulation(
            model=model,
            crowds=crowds,
            air_times_s=self.air_times_s,
            fleet=launched_fleet(model, config.uavs, crowds.places_m[0], self.way_home_wh, launching),
            service=service,
            knowledge=no_knowledge(config.uavs, model.crowds),
            scratch=new_scratch(config.uavs, model.crowds, self.places),
            earlier_links=idle_links(model.crowds, config.uavs),
            spare_links=idle_links(model.crowds, config.uavs),
            forced_returns=np.zeros(config.uavs, np.int64),
            state=blank_state(config.uavs, model.crowds, config.pads),
            slot=np.zeros(1, np.int64),
            pays_difference=config.own_reward == "difference",
        )
        vars(self).pop("listed", None)
        shown = self._blank()
        step.show_start(self.listed[0], shown)
        self._hand_out(shown, 0)

    def _empty_caches(self, nodes: int, capacity_items: int) -> Caches:
        capacity_items = min(capacity_items, self.plan.items)
        return empty_caches(np.full(nodes, capacity_items), np.ones(self.plan.items, np.int32), capacity_items)

    @cached_property
    def listed(self) -> tuple[Any, Any]:
        """The simulation and any built-in eviction algorithm, as the compiled step takes them."""
        is_compiled = isinstance(self.eviction, PerRequestCaches)
        return step.listed(self.simulation), step.listed(cast(Any, self.eviction).algorithm) if is_compiled else None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "listed"}

    def _blank(self) -> step.Shown:
        return step.blank(1, self.config.uavs, self.places, len(FEATURES))

    def _advance(self, actions: Array) -> Array:
        simulations, algorithms = self.listed
        shown = self._blank()
        if algorithms is not None:
            step.step_worlds(simulations, algorithms, actions[None], shown)
        elif self.item_rows:
            self.item_rows.keep(actions[:, self.places :])
            step.begin_slot(simulations, actions[:, : self.places].argmax(axis=1))
            step.serve_unchanged(simulations)
            step.end_slot(simulations, shown)
            self._note_items(self.item_rows)
        else:
            step.begin_slot(simulations, actions)
            self._serve_by_users_eviction(cast(UsersCaches, self.eviction))
            step.end_slot(simulations, shown)
        self._hand_out(shown, 0)
        return shown.rewards[0]

    def _serve_by_users_eviction(self, eviction: UsersCaches) -> None:
        requests = self.scene.requests
        for tick in range(self.cycle * self.model.ticks, (self.cycle + 1) * self.model.ticks):
            for request in range(requests.first[tick], requests.first[tick + 1]):
                step.serve_one(self.listed[0], request, tick)
                delay_s, uav, source, *_ = self.simulation.service.outcomes[request].item()
                if uav != NOBODY:
                    item = int(requests.item[request])
                    eviction.receive(uav, item, source <= SATELLITE, self.cycle, 1000 * delay_s)

    def _note_items(self, item_rows: ItemRows) -> None:
        requests = self.scene.requests
        rows = self.requests_of(self.cycle)
        outcomes = self.simulation.service.outcomes[rows]
        received = outcomes["uav"] != NOBODY
        communities = self.scene.crowds.community[requests.crowd[rows][received]]
        was_fetched = outcomes["source"][received] == SATELLITE
        item_rows.note(outcomes["uav"][received], requests.item[rows][received], communities, was_fetched)

    def _hand_out(self, shown: step.Shown, row: int) -> None:
        self.observations = shown.observations[row]
        self.infos = {"action_mask": shown.action_mask[row], "active": shown.active[row], "cost": shown.cost[row]}
        if self.item_rows:
            communities = np.append(self.scene.crowds.community, [NO_COMMUNITY] * self.config.pads)
            goal_communities = communities[self.simulation.fleet.uavs["goal"]]
            self.observations, infos = self.item_rows.appended(self.observations, goal_communities)
            self.infos = infos | {"cost": shown.cost[row]}

    def batched_step(self, worlds: Sequence[World]) -> BatchedStep | None:
        """A subclass may have a step of its own, so its worlds step one by one."""
        alike = [
            world for world in worlds if type(world) is ReliefWorld and world.config.caching == self.config.caching
        ]
        if len(alike) < len(worlds) or self.listed[1] is None:
            return None
        simulations, algorithms = alike[0].listed
        for world in alike[1:]:
            simulations = step.joined(simulations, world.listed[0])
            algorithms = step.joined(algorithms, world.listed[1])

        def step_all(actions: Array, out: dict[str, Array]) -> None:
            shown = step.Shown(*(out[key] for key in step.Shown._fields))
            step.step_worlds(simulations, algorithms, actions, shown)
            for row, world in enumerate(alike):
                world._hand_out(shown, row)

        return step_all

    def requests_of(self, slot: int) -> slice:
        first = self.scene.requests.first
        return slice(first[max(slot, 0) * self.model.ticks], first[(slot + 1) * self.model.ticks])

    def outlook(self, slots: int) -> Outlook:
        """The coming slots as a controller expects them, from the latest sighting of each crowd by any UAV."""
        return outlook_of(self.simulation, reported_mbps(self.simulation), slots)

    def true_outlook(self, slots: int) -> Outlook:
        """The same from the crowds' true demand now, which only an oracle knows."""
        return outlook_of(self.simulation, self.scene.crowds.rate_mbps[self.cycle * self.model.ticks], slots)

    def difference_rewards(self) -> Array:
        simulation = self.simulation
        rewards = np.zeros(self.config.uavs)
        links = simulation.earlier_links, simulation.spare_links
        difference_rewards(self.model, simulation.service, self.cycle - 1, *links, rewards)
        return rewards

    def held(self, items: Array) -> Array:
        """[item, uav]"""
        return holder_table(self.caches.holders[items], self.config.uavs)

    def outcomes(self) -> Outcomes:
        rows = self.requests_of(self.cycle - 1)
        served = self.simulation.service.outcomes[rows]
        source = served["source"].astype(np.int64)
        item = self.scene.requests.item[rows]
        return Outcomes(served["uav"].astype(np.int64), item, source, source <= UAV_CACHE, 1000 * served["delay_s"])

    def causes(self) -> Causes:
        return Causes(*causes_ms(self.listed[0], float(self.config.origin_ms)))

    def request_places(self) -> Array:
        crowd = self.scene.requests.crowd[self.requests_of(self.cycle - 1)]
        return crowd if self.table else np.argsort(np.argsort(-self.scene.crowds.mean_mbps))[crowd]

    def circumstances(self) -> Circumstances:
        model = self.model
        beam = self.scene.beam
        crowds = self.scene.crowds
        ticks = np.arange((self.cycle - 1) * model.ticks, self.cycle * model.ticks)
        handover_s = (beam.resumes_s[ticks] - ticks * model.tick_s).clip(0, model.tick_s)
        outage_s = np.where(beam.rate_mbps[ticks] > 0, handover_s, model.tick_s).sum()
        surging = (crowds.rate_mbps[ticks] > crowds.mean_mbps).sum() / model.ticks
        events = {"Outage of the beam (s)": float(outage_s), "Crowds that surge": float(surging)}
        return Circumstances(ticks[0] * model.tick_s / HOUR_S, "Time since the start", events)

    def snapshot(self) -> Snapshot:
        tick = self.cycle * self.model.ticks
        rows = self.requests_of(self.cycle - 1)
        chosen = self.last_actions[:, : self.places].argmax(axis=1) if self.agents_cache else self.last_actions
        slot = LastSlot(self.config, self.scene, self.passes, self.simulation, tick, rows, self.caches.filled, chosen)
        return snapshot_of(slot)

    def edge_index(self) -> Array:
        """The control links."""
        return both_ways(*np.nonzero(self.simulation.knowledge.hears))

    def state(self) -> Array:
        return self.simulation.state.copy()

    def metrics(self) -> dict[str, float]:
        return metrics_of(self.simulation)


def _reserve(caches: PerRequestCaches) -> None:
    """Enough for the whole episode, since the compiled step cannot grow the queues."""
    nodes, most_items = caches.caches.stored.shape
    caches.reserve(nodes * (ENTRIES_PER_ITEM * most_items + 2))
