"""The bytes of the messages that satellites receive. A scheme pays only for those that it can use."""

from satcache_env.core.arrays import Array
from satcache_env.core.world import Messages
from satcache_env.scenarios.leo_cdn.config import Config

ENTRY_BYTES = 8  # an object's id, or its count
LOAD_BYTES = 4  # a gateway's load


class Signalling:
    def __init__(self, config: Config, satellites: int, gateways: int) -> None:
        """`satellites` counts the living."""
        agents_cache = config.caching in ("agent", "placement") and config.capacity_items > 0
        agents_hear_loads = config.routing_rule == "agent" and "loads" in config.broadcasts
        self.satellites = satellites
        self.gateways = gateways
        self.message_rounds = config.message_rounds
        self.objects_per_item = max(1000 * config.item_gb / config.object_mb, 1)
        self.sends_directory = config.caching != "starcdn"  # which finds an item by its hash
        self.sends_counts = agents_cache and "counts" in config.broadcasts
        self.sends_prefetch_rows = agents_cache and "offers" in config.broadcasts and not self.sends_counts
        self.has_controller = config.caching == "placement"
        self.sends_loads = agents_hear_loads or config.routing_rule not in ("agent", "nearest")

    def slot_bytes(
        self, changes: Array, neighbours: Array, counts: int, prefetch_rows: int, left_to_rule: bool
    ) -> float:
        """`changes` [satellite] counts the items that entered or left each cache, of which its `neighbours` hear.

        A policy that has `left_to_rule` any satellite's routing uses the loads, whatever it declares.
        """
        entries = 0
        if self.sends_directory:
            entries += int(changes @ neighbours)
        if self.sends_counts:
            entries += counts * self.satellites
        if self.sends_prefetch_rows:
            entries += prefetch_rows
        if self.has_controller:  # which hears each count once, and names each item to fetch or evict
            entries += counts + int(changes.sum())
        loads = self.gateways * self.satellites if self.sends_loads or left_to_rule else 0
        return entries * ENTRY_BYTES * self.objects_per_item + loads * LOAD_BYTES

    def message_bytes(self, messages: Messages, links: int) -> float:
        """Those of the policy's own messages in a slot. `links` counts each direction."""
        return messages.link_bytes * links * self.message_rounds + messages.controller_bytes
