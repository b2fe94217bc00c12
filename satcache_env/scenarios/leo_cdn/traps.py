"""Settings and actions that run, but whose figures would mislead. Each warning says what to do instead."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.slots import Slots
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.network import ROUTES, Routes

FILLS = 1.5  # the warm-up must bring a satellite this many requests for each item that it can hold
FEWEST_REQUESTS = 10
UNROUTED_SLOTS = 3  # in a row, after which a policy is taken not to route
LONGEST_WAIT_MS = 500  # on average, with a `queueing_ms` of up to 10
LONGEST_UNCACHED_WAIT_MS = 2000  # the presets' gateways are sized for a network that has caches

PAYS_FOR_BAD_ROUTING = (
    "reward=difference with routing=agent pays for bad routing, since a cache saves more when gateways are congested; "
    "set routing=smoothed, or learn to route from reward=marginal"
)
NO_PLAN = "the caches stayed empty, since caching=placement and no plan came; return one from a Placement's place()"
UNROUTED = (
    "the gateway rows of all actions are zero, so every satellite uses its nearest gateway, which congests, while the "
    "baselines route by a better rule; to compare caching alone, set routing=smoothed"
)


def require_requests(config: Config, plan: Slots, requests_per_slot: float) -> None:
    """`requests_per_slot` is the mean number that `countries` keeps."""
    expected = requests_per_slot * (plan.slots - plan.warmup_slots)
    if config.countries and expected < FEWEST_REQUESTS:
        raise SatCacheError(
            f"countries={','.join(config.countries)} keeps about {expected:.1f} measured requests in an episode; "
            "add countries, or raise requests_per_slot or max_cycles"
        )


def warn_of_settings(config: Config, plan: Slots, satellites: int, items: int, requests_per_slot: float) -> None:
    if config.reward == "difference" and config.routing_rule == "agent":
        warnings.warn(PAYS_FOR_BAD_ROUTING, SatCacheWarning, stacklevel=2)
    needed_slots = math.ceil(FILLS * min(config.capacity_items, items) * satellites / requests_per_slot)
    if plan.warmup_slots < needed_slots:
        message = (
            f"the caches are still filling when the warm-up of {plan.warmup_slots:,} slots ends, so a policy that "
            f"fills them quickly beats one that fills them well; raise max_cycles or warmup_share for a warm-up of at "
            f"least {needed_slots:,} slots, or lower capacity_items"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)


class EpisodeTraps:
    """Watches one episode for what the settings alone cannot tell."""

    def __init__(self, config: Config, plan: Slots) -> None:
        self.config = config
        self.plan = plan
        self.unrouted_slots = 0
        self.requests = 0
        self.waited_ms = 0.0

    def after_slot(self, cycle: int, actions: Array, routes: Routes, saved_ms: Array) -> Iterator[str]:
        """`saved_ms` [request] is how much quicker each was than through the nearest gateway, were that idle."""
        config = self.config
        has_a_choice = config.routing_rule == "agent" and (routes.gateway[:, 1] >= 0).any()
        if has_a_choice and not (actions[:, :ROUTES] > 0).any():
            self.unrouted_slots += 1
        else:
            self.unrouted_slots = 0
        if self.unrouted_slots == min(UNROUTED_SLOTS, self.plan.slots):
            yield UNROUTED

        if cycle >= self.plan.warmup_slots:
            self.requests += len(saved_ms)
            self.waited_ms -= float(np.minimum(saved_ms, 0).sum())
        limit_ms: float = LONGEST_WAIT_MS if config.capacity_items else LONGEST_UNCACHED_WAIT_MS
        limit_ms *= max(config.queueing_ms / 10, 1)
        if cycle + 1 == self.plan.slots and self.waited_ms > limit_ms * self.requests:
            rates = "gateway_gbps and link_gbps"
            if config.downlink_gbps:
                rates = "gateway_gbps, link_gbps and downlink_gbps"
            yield (
                f"gateways or their links are overloaded: a request queues for over {limit_ms:,.0f} ms on average, "
                "where a real network would drop traffic, and timeout_ms caps no delay; lower requests_per_slot, or "
                f"raise {rates}, or add gateways"
            )
