"""A quick refusal of settings that would not fit in memory."""

from collections.abc import Mapping

from satcache_env.errors import SatCacheError

MAX_BYTES = 16 << 30  # for one world


def require_memory(needs: Mapping[str, float]) -> None:
    """`needs` gives rough bytes, by the setting that drives them."""
    if (total := sum(needs.values())) > MAX_BYTES:
        raise SatCacheError(
            f"these settings need about {total / 2**30:,.0f} GiB, over the limit of {MAX_BYTES >> 30} GiB; "
            f"lower {max(needs, key=needs.__getitem__)}"
        )
