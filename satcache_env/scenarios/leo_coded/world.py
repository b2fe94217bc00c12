"""The leo_coded simulator: satellites store shares of files, and users gather blocks from those in view."""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.decay import Decay
from satcache_env.core.item_world import ItemWorld
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.percentiles import percentiles_of
from satcache_env.core.world import both_ways
from satcache_env.demand.slots import plan_slots
from satcache_env.scenarios.leo_coded.audience import Audience, Slot, shell_positions
from satcache_env.scenarios.leo_coded.coding import cost_by_blocks, cost_by_rank, rank_chances
from satcache_env.scenarios.leo_coded.config import Config
from satcache_env.scenarios.leo_coded.features import FEATURES, by_candidate, observe, together_in_view
from satcache_env.scenarios.leo_coded.service import marginal_savings, open_window, serve, store

SHARE_FLOOR = 1e-5  # `rate_all` is the log of a file's share of the requests, flattening out below this
WINDOW_MARGIN = 2.5


class CodedWorld(ItemWorld):
    offers = (*ItemWorld.offers, "coded_blocks")
    source_names = ("satellites", "both", "ground")

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.plan = plan_slots(config)
        files = self.plan.trace.item_count if self.plan.trace else config.files
        shell = config.view == "shell"
        satellites = config.satellites if shell else config.max_in_view
        self.capacity = config.capacity(files)
        self.spread = self.capacity * config.max_in_view / config.blocks  # files that R caches can hold between them
        candidates = min(config.candidates or (math.ceil(WINDOW_MARGIN * self.spread) if shell else files), files) or 1
        require_memory(
            {
                "files": files * satellites * (12 + 4 * config.blocks),
                "candidates or capacity_share": satellites * candidates * 200,
                "satellites": satellites * (satellites * 30 + self.plan.slots * 100),
            }
        )
        self.positions = shell_positions(config, self.plan.slots) if shell else None
        self.rank_cdf = rank_chances(config).cumsum(axis=1)
        self.costs = cost_by_rank(config.blocks)
        self.contract = Contract(
            scenario="leo_coded",
            preset=preset,
            settings=config,
            agents=tuple(f"sat_{i}" for i in range(satellites)),
            candidates=candidates,
            feature_names=FEATURES,
            action="shares",
            max_cycles=self.plan.slots,
            items=files,
            state_size=config.blocks + 3,
        )

    def _start(self, seed: int) -> None:
        config = self.config
        files = self.contract.items
        satellites = len(self.contract.agents)
        self.audience = Audience(config, self.plan, self.positions, seed)
        self.stored = np.zeros((files, satellites), np.int8)
        self.counts = np.zeros(files)
        self.decay = Decay(config.half_life_slots)
        self.slot = Slot(np.zeros(0, np.int32), self.audience.seen[:0], np.zeros(0), np.zeros(0, np.int64))
        self.known = 0 if self.plan.trace else files  # files 0 to this exist; a trace's do from their first request
        self.by_rank = np.zeros(config.blocks + 1, np.int64)
        self.uncovered = 0
        self.written = 0
        self._observe(np.zeros(0))

    def _advance(self, actions: Array) -> Array:
        config = self.config
        written = store(self.stored, self.window, actions, config.blocks, self.capacity, config.overhead)
        self.slot = slot = self.audience.next_slot(self.cycle)
        self.ranks = ranks = serve(slot, self.stored, self.rank_cdf)
        if self.cycle >= self.plan.warmup_slots:
            self.by_rank += np.bincount(ranks, minlength=len(self.by_rank))
            self.uncovered += int(np.count_nonzero(slot.seen[:, 0] < 0))
            self.written += written
        weight = self.decay.advance(self.counts)
        np.add.at(self.counts, slot.file, weight)
        self.known = max(self.known, int(slot.file.max()) + 1)
        earned = (1 - self.costs[ranks]) / config.requests_per_slot
        self._observe(earned)
        return np.full(len(self.contract.agents), earned.sum())

    def _observe(self, earned: Array) -> None:
        """A request's reward goes to its highest satellite. The counts of all satellites are shared after each slot."""
        blocks = self.config.blocks
        files, satellites = self.stored.shape
        ranked = np.argsort(-self.counts[: self.known], kind="stable")
        self.window = window = open_window(self.stored, ranked, self.contract.candidates)
        self.shares = self.counts * (self.decay.scale / self.config.requests_per_slot)
        by_file = np.ones((files, 2), np.float32)
        by_file[:, 0] = np.minimum(np.log1p(self.shares / SHARE_FLOOR) / np.log1p(1 / SHARE_FLOOR), 1)
        by_file[ranked, 1] = np.arange(self.known) / (np.arange(self.known) + max(self.spread, 1))
        self.by_file = by_file
        self.together = together_in_view(self.audience.seen, satellites)
        capacity = min(self.capacity / blocks / window.shape[1], 1)
        self.observations = observe(
            window, self.stored, by_file, self.together, blocks, capacity, self.config.max_in_view
        )
        self.infos = {
            "item_ids": window.copy(),
            "item_sizes": (window >= 0) * np.int32(blocks),
            "valid": (window >= 0).view(np.int8),
            "reward_shares": by_candidate(earned, self.slot, window),
            "room": np.full(satellites, self.capacity),
        }

    def popularity(self) -> Array:
        """The true chance of each file; for a trace, its share of the episode's requests."""
        return self.audience.popularity

    def held(self, items: Array) -> Array:
        return self.stored[items] / np.float32(self.config.blocks)

    def sizes(self, items: Array) -> Array:
        return np.full(len(items), self.config.blocks, np.int32)

    def describe(self, items: Array) -> tuple[Array, Array]:
        highest = self.audience.seen[:, 0]
        load = np.bincount(highest + 1, minlength=len(self.together) + 1)[1:] / len(highest)
        stakes = np.outer(self.shares[items], load).astype(np.float32)
        return np.broadcast_to(self.by_file[items, None], (*stakes.shape, 2)), stakes

    def relations(self) -> Array:
        """Of the users whose highest satellite is the agent: the share who see the holder too, or for itself none."""
        seen = self.audience.seen[self.audience.seen[:, 0] >= 0]
        satellites = len(self.together)
        others = np.column_stack([seen, np.full(len(seen), -1)])[:, 1:]
        partners = (others >= 0).sum(axis=1)
        relations = np.zeros((satellites, satellites + 1), np.float32)
        np.add.at(relations, (seen[:, :1], others), 1 / np.maximum(partners, 1)[:, None])
        np.add.at(relations, (seen[:, 0], seen[:, 0]), partners == 0)
        return relations[:, :-1, None] / np.maximum(np.bincount(seen[:, 0], minlength=satellites), 1)[:, None, None]

    def marginal_rewards(self, items: Array) -> Array:
        config = self.config
        return (
            marginal_savings(self.slot, self.stored, cost_by_blocks(config), config.blocks)[items]
            / config.requests_per_slot
        )

    def difference_rewards(self) -> Array:
        files, satellites = np.nonzero(self.stored)
        gains = marginal_savings(self.slot, self.stored, cost_by_blocks(self.config), self.config.blocks)
        lost = gains[files, satellites, self.stored[files, satellites] - 1]
        return np.bincount(satellites, lost, self.stored.shape[1]) / self.config.requests_per_slot

    def outcomes(self) -> Outcomes:
        config = self.config
        slot = self.slot
        hit = self.ranks == self.config.blocks
        source = np.where(hit, 0, 1 + (self.ranks == 0))
        delays_ms = ~hit * float(config.backhaul_hops * config.hop_ms)
        return Outcomes(slot.seen[:, 0], slot.file, source, hit, delays_ms, self.cycle > self.plan.warmup_slots)

    def edge_index(self) -> Array:
        """Between satellites that share a user."""
        return both_ways(*np.nonzero(self.together))

    def state(self) -> Array:
        """The share of candidates stored with each number of blocks, the hit ratio so far, and progress."""
        counts = np.take_along_axis(self.stored.T, self.window, axis=1) * (self.window >= 0)
        levels = np.bincount(counts.ravel(), minlength=len(self.by_rank)) / counts.size
        overall = [self.by_rank[-1] / max(self.by_rank.sum(), 1), self.cycle / self.max_cycles]
        return np.append(levels, overall).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        config = self.config
        requests = int(self.by_rank.sum())
        shares = self.by_rank / (requests or math.nan)
        return {
            "requests": requests,
            "hit_ratio": float(shares[-1]),
            "delay_ms": float(1 - shares[-1]) * config.backhaul_hops * config.hop_ms,
            "cost": float(shares @ self.costs),
            "backhaul_share": float(1 - shares @ np.arange(len(shares)) / config.blocks),
            "uncovered_share": self.uncovered / (requests or math.nan),
            "cache_writes_mb": self.written * config.file_mb / config.blocks,
        } | percentiles_of(
            (np.arange(len(shares)) < config.blocks) * config.backhaul_hops * config.hop_ms, self.by_rank
        )
