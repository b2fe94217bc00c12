"""Eviction algorithms of your own, which run on every request.

satcache benchmark leo_cdn --plugin examples/my_eviction.py --policies lru,my_lru,reluctant_lru
"""

from collections import OrderedDict
from typing import ClassVar

from satcache_env import Eviction, Request, register_eviction


class Lru(Eviction):
    """It gives exactly the figures of the built-in one."""

    def __init__(self, capacity: int) -> None:
        self.items: OrderedDict[int, None] = OrderedDict()  # the least recently requested first

    def hit(self, request: Request) -> None:
        self.items.move_to_end(request.item)

    def victim(self, request: Request) -> int:
        item, _ = self.items.popitem(last=False)
        return item

    def insert(self, request: Request) -> None:
        self.items[request.item] = None


class ReluctantLru(Lru):
    """Writes are scarce. So it stores only what has missed twice within `window_steps`, and no neighbour holds."""

    grid: ClassVar = {"window_steps": (1, 3, 10, 30, 100, 300, 1000)}

    def __init__(self, capacity: int, window_steps: float = 10) -> None:
        super().__init__(capacity)
        self.window_steps = window_steps
        self.last_missed: dict[int, int] = {}
        self.has_evicted = False

    def admit(self, request: Request) -> bool:
        before = self.last_missed.get(request.item)
        self.last_missed[request.item] = request.step
        repeated = before is not None and request.step - before <= self.window_steps
        return not request.from_neighbour and (repeated or not self.has_evicted)

    def victim(self, request: Request) -> int:
        self.has_evicted = True
        return super().victim(request)


register_eviction("my_lru", Lru)
register_eviction("reluctant_lru", ReluctantLru)
