"""Refusing settings whose links cannot carry their requests, in the scenarios that have no queues to drop them."""

from satcache_env.errors import SatCacheError

MOST_LOAD = 20  # beyond it, even caches that served 95% of the requests would leave the links overloaded


def require_carried(what: str, needed_s: float, allowed: str, allowed_s: float, settings: str) -> None:
    if not needed_s <= MOST_LOAD * allowed_s:
        raise SatCacheError(
            f"the links cannot carry the requests: {what} would take {needed_s:,.0f} s, which is over {MOST_LOAD} "
            f"times {allowed} of {allowed_s:g} s; change {settings}"
        )
