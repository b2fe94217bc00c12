"""The last slot in real units, for users' metrics."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.network import PORTS
from satcache_env.scenarios.leo_cdn.tiers import tier_names
from satcache_env.scenarios.leo_cdn.traffic import Capacities


class SlotReport(NamedTuple):
    """What `world.last_slot()` gives in leo_cdn. A load is the traffic that is offered, as a share of the rate.

    Attributes:
        item: [request], in time order.
        size_gb: [request].
        satellite: [request], its access satellite, or -1 if none was in view.
        source: [request], "own", "satellite", "pop" (a PoP's cache), "ground" (the origin) or "nowhere".
        delay_ms: [request].
        gateway_load: [request], the mean over the gateways that its bytes took; 0 if it took none.
        link_gb: [satellite, port], the bytes that came in over each laser link, prefetches included.
        gateway_gb: [gateway], likewise.
        prefetched_gb: The part of the traffic that no request asked for.
        written_gb: [satellite], what each cache stored, whether or not that took tokens.
        downlink_gb: [satellite], what each sent to its users.
        dropped: [request], whether a full buffer dropped it, so that it was served only after a timeout.
    """

    item: Array
    size_gb: Array
    satellite: Array
    source: Array
    delay_ms: Array
    gateway_load: Array
    link_gb: Array
    gateway_gb: Array
    prefetched_gb: float
    written_gb: Array
    downlink_gb: Array
    dropped: Array


def report_of(served: Served, written: Array, sizes: Array, config: Config, capacities: Capacities) -> SlotReport:
    gb_per_unit = config.item_gb / UNITS
    gateway_loads = served.loads.gateway / capacities.gateway
    by_server = (served.split * gateway_loads[served.network.routes.gateway]).sum(axis=1)
    return SlotReport(
        item=served.slot.item.copy(),
        size_gb=sizes[served.slot.item] * gb_per_unit,
        satellite=served.slot.satellite.copy(),
        source=np.array(tier_names())[served.fetches.tier],
        delay_ms=served.delay_ms.copy(),
        gateway_load=np.where(served.fetches.from_the_ground, by_server[served.fetches.server], 0),
        link_gb=served.loads.link.reshape(-1, PORTS) * gb_per_unit,
        gateway_gb=served.loads.gateway * gb_per_unit,
        prefetched_gb=float(sizes[served.prefetched].sum() * gb_per_unit),
        written_gb=written * gb_per_unit,
        downlink_gb=served.downlink * gb_per_unit,
        dropped=served.dropped.copy(),
    )
