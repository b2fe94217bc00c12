"""An episode's figures after its warm-up."""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.tiers import FIRST_ON_THE_GROUND, NEIGHBOUR, NOWHERE, OWN, tier_names


class Totals:
    def __init__(self, config: Config, sizes: Array, living: int, gateway_rates: Array) -> None:
        self.config = config
        self.sizes = sizes
        self.living = living
        self.histogram = DelayHistogram()
        self.by_tier = np.zeros(len(tier_names()), np.int64)  # the requests that each served
        self.slots = self.dropped = 0
        self.delay_ms = self.requested = self.through_gateways = self.paid_writes = self.signalling_bytes = 0.0
        self.gateway_rates = gateway_rates
        self.working_gateways = self.overloaded_slots = 0  # the first is summed over slots
        self.gateway_load = self.peak_gateway_load = 0.0

    def add(self, served: Served, paid_writes: float, signalling_bytes: float) -> None:
        self.histogram.add(served.delay_ms)
        self.slots += 1
        self.by_tier += np.bincount(served.fetches.tier, minlength=len(self.by_tier))
        self.delay_ms += float(served.delay_ms.sum())
        self.dropped += int(np.count_nonzero(served.dropped))
        self.requested += float(self.sizes[served.slot.item].sum())
        self.through_gateways += float(served.loads.gateway.sum())
        self.paid_writes += paid_writes
        self.signalling_bytes += signalling_bytes
        loads = served.loads.gateway / self.gateway_rates
        self.working_gateways += int(served.working.sum())
        self.gateway_load += float(loads.sum())
        self.peak_gateway_load = max(self.peak_gateway_load, float(loads.max()))
        self.overloaded_slots += int(loads.max() > 1)

    def metrics(self) -> dict[str, float]:
        served = self.by_tier.tolist()
        requests = sum(served) or math.nan
        on_the_ground = list(zip(tier_names(), served, strict=True))[FIRST_ON_THE_GROUND:]
        days = self.slots * self.config.slot_s / 86_400
        space = max(self.config.capacity_items * UNITS * self.living, 1)
        return {
            "requests": sum(served),
            "hit_ratio": (served[OWN] + served[NEIGHBOUR]) / requests,
            "delay_ms": self.delay_ms / requests,
            "local_hit_ratio": served[OWN] / requests,
            "gateway_bytes_share": self.through_gateways / (self.requested or math.nan),
            "writes_per_day": self.paid_writes / (space * days or math.nan),
            "signalling_gb": self.signalling_bytes / 1e9,
            "unreachable_share": served[NOWHERE] / requests,
            "dropped_share": self.dropped / requests,
            **self.histogram.metrics(),
            **{f"{name}_hit_ratio": count / requests for name, count in on_the_ground},
            "gateway_load_mean": self.gateway_load / (self.working_gateways or math.nan),
            "gateway_load_peak": self.peak_gateway_load,
            "gateway_overload_share": self.overloaded_slots / (self.slots or math.nan),
        }
