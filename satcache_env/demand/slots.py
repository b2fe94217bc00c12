"""How many slots an episode has, in the scenarios that serve a fixed number of requests in each."""

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from satcache_env.core.settings import whole
from satcache_env.errors import SatCacheWarning

if TYPE_CHECKING:
    from satcache_env.readers import Trace

SLOTS_WITH_NO_TRACE = 1000


class Slots(NamedTuple):
    trace: "Trace | None"
    slots: int
    warmup_slots: int


def plan_slots(config: Any, sized: bool = False) -> Slots:
    """From the settings `trace`, `requests_per_slot`, `max_cycles` and `warmup_share`.

    A trace is never repeated, as that would show a policy its future: a short one ends the episode early.
    """
    if (trace := config.read_trace(sized)) is None:
        slots = config.max_cycles or SLOTS_WITH_NO_TRACE
        return Slots(None, slots, min(whole(slots * config.warmup_share), slots - 1))

    filled = math.ceil(len(trace) / config.requests_per_slot)
    slots = min(filled, config.max_cycles or filled)
    plan = Slots(trace, slots, min(whole(slots * config.warmup_share), slots - 1))
    if config.max_cycles not in (None, filled):
        rule = (
            f"so the episode has {slots:,} slots, not {config.max_cycles:,}, with {plan.warmup_slots:,} of warm-up"
            if slots == filled
            else f"of which the first {slots * config.requests_per_slot:,} are used; max_cycles=none uses all"
        )
        warnings.warn(f"{config.trace_name} has {len(trace):,} requests, {rule}", SatCacheWarning, stacklevel=2)
    return plan
