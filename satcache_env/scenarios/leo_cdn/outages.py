"""Gateways fail and come back between slots, as a Markov chain with two states."""

import math
import warnings

from satcache_env.errors import SatCacheWarning
from satcache_env.scenarios.leo_cdn.config import Config


def outage_chances(config: Config) -> tuple[float, float]:
    """The chances, in a slot, that a working gateway fails and that a failed one comes back.

    Their ratio keeps a gateway down for `outage_share` of the time. A gateway works for at least one slot between two
    outages, so a high share may need outages that are longer than `outage_s`.
    """
    mended = -math.expm1(-config.slot_s / config.outage_s)
    failed = mended * config.outage_share / (1 - config.outage_share)
    if failed > 1:
        return 1.0, mended / failed
    return failed, mended


def warn_if_stretched(config: Config) -> None:
    failed, mended = outage_chances(config)
    if failed == 1:
        message = (
            f"outages last {config.slot_s / mended:.0f} s on average, not outage_s={config.outage_s:g}, since a "
            f"gateway that is down {config.outage_share:.0%} of the time works for a whole slot between two; "
            "lower slot_s for shorter ones"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
