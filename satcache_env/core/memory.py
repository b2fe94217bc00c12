"""The limit on one world's memory."""

from collections.abc import Mapping

from satcache_env.errors import SatCacheError

WORLD_BYTES = 16 << 30


def require_memory(needs: Mapping[str, float]) -> None:
    """`needs` gives the rough bytes of one world, by the setting that drives them."""
    if (total := sum(needs.values())) > WORLD_BYTES:
        raise SatCacheError(
            f"these settings need about {total / 2**30:,.0f} GiB, over the limit of {WORLD_BYTES >> 30} GiB; "
            f"lower {max(needs, key=needs.__getitem__)}"
        )
