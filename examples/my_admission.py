"""The policy second_hit as an eviction algorithm of your own, to start a scheme of admission from.

satcache benchmark leo_cdn --plugin examples/my_admission.py --policies second_hit,my_second_hit
"""

import math
from collections import OrderedDict
from typing import ClassVar

from satcache_env import Eviction, Request, register_eviction


class SecondHit(Eviction):
    """It counts misses exactly, where the built-in one keeps a sketch."""

    grid: ClassVar = {"copy_misses": (5, 12, 20), "thrift": (0, 0.5, 2), "half_life_s": (3600, 14_400, 57_600)}

    def __init__(self, capacity: int, copy_misses: int = 12, thrift: float = 0.5, half_life_s: float = 14_400) -> None:
        self.copy_misses = copy_misses
        self.thrift = thrift
        self.half_life_s = half_life_s
        self.items: OrderedDict[int, None] = OrderedDict()  # the least recently requested first
        self.misses: dict[int, int] = {}
        self.halvings = 0

    def hit(self, request: Request) -> None:
        self.items.move_to_end(request.item)

    def served_neighbour(self, request: Request) -> None:
        self.hit(request)

    def admit(self, request: Request) -> bool:
        while self.halvings < request.time_s // self.half_life_s:
            self.misses = {item: count // 2 for item, count in self.misses.items() if count > 1}
            self.halvings += 1
        self.misses[request.item] = self.misses.get(request.item, 0) + 1
        needed = self.copy_misses if request.from_neighbour else 2
        return self.misses[request.item] >= math.floor(needed * (1 + self.thrift * (1 - request.token_share)))

    def victim(self, request: Request) -> int:
        item, _ = self.items.popitem(last=False)
        return item

    def insert(self, request: Request) -> None:
        self.items[request.item] = None


register_eviction("my_second_hit", SecondHit)
