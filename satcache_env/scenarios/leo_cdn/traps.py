"""Settings that leave nothing to measure, or no steady state. Each message says what to do instead."""

import math
import warnings

from satcache_env.demand.slots import Slots
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.scenarios.leo_cdn.config import Config

FILLS = 1.5  # the warm-up must bring a satellite this many requests for each item that it can hold
FEWEST_REQUESTS = 10

NO_PLAN = "the caches stayed empty, since caching=placement and no plan came; return one from a Placement's place()"


def require_requests(config: Config, plan: Slots, requests_per_slot: float) -> None:
    """`requests_per_slot` is the mean number that `countries` keeps."""
    expected = requests_per_slot * (plan.slots - plan.warmup_slots)
    if config.countries and expected < FEWEST_REQUESTS:
        raise SatCacheError(
            f"countries={','.join(config.countries)} keeps about {expected:.1f} measured requests in an episode; "
            "add countries, or raise requests_per_slot or max_cycles"
        )


def warn_of_settings(config: Config, plan: Slots, satellites: int, items: int, requests_per_slot: float) -> None:
    needed_slots = math.ceil(FILLS * min(config.capacity_items, items) * satellites / requests_per_slot)
    if plan.warmup_slots < needed_slots:
        message = (
            f"the caches are still filling when the warm-up of {plan.warmup_slots:,} slots ends, so a policy that "
            f"fills them quickly beats one that fills them well; raise max_cycles or warmup_share for a warm-up of at "
            f"least {needed_slots:,} slots, or lower capacity_items"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
