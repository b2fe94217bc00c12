"""Gateways fail and come back as a Markov chain with two states.

It steps once a minute, so that a seed gives the same outages in slots of any length.
"""

import math
import warnings

from satcache_env.core.settings import whole
from satcache_env.errors import SatCacheWarning
from satcache_env.scenarios.leo_cdn.config import Config

SHORT_OUTAGE_S = 240  # a minute is too coarse for shorter ones, so their chain steps with the slots


def _step_s(config: Config) -> float:
    return config.slot_s if config.outage_s < SHORT_OUTAGE_S else 60


def steps_before(config: Config, slot: int) -> int:
    """Those that the chain takes between the start of the last slot and the start of this one."""
    steps_a_slot = config.slot_s / _step_s(config)
    return whole(slot * steps_a_slot) - whole((slot - 1) * steps_a_slot)


def outage_chances(config: Config) -> tuple[float, float]:
    """The chances, in a step, that a working gateway fails and that a failed one comes back.

    Their ratio keeps a gateway down for `outage_share` of the time. A gateway works for at least one step between two
    outages, so a high share may need outages that are longer than `outage_s`.
    """
    mended = -math.expm1(-_step_s(config) / config.outage_s)
    failed = mended * config.outage_share / (1 - config.outage_share)
    if failed > 1:
        return 1.0, mended / failed
    return failed, mended


def warn_if_stretched(config: Config) -> None:
    failed, mended = outage_chances(config)
    if failed == 1:
        step_s = _step_s(config)
        message = (
            f"outages last {step_s / mended:.0f} s on average, not outage_s={config.outage_s:g}, since a gateway that "
            f"is down {config.outage_share:.0%} of the time works for at least {step_s:g} s between two; "
            "lower outage_share for shorter ones"
        )
        warnings.warn(message, SatCacheWarning, stacklevel=2)
