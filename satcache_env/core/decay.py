"""Counts that fade with time, at a cost that does not grow with the catalogue."""

from satcache_env.core.arrays import Array


class Decay:
    """Decay without touching every count: each slot's requests weigh more than the last's."""

    def __init__(self, half_life_slots: float) -> None:
        self.growth = 2 ** (1 / half_life_slots)
        self.weight = 1.0
        self.total = 0.0  # of the weights so far

    def advance(self, counts: Array) -> float:
        """The weight of the next slot. Rescales `counts` now and then, before float32 would overflow."""
        if self.weight > 1e18:
            counts[counts < 1e-12 * self.weight] = 0
            counts /= self.weight
            self.total = self.total / self.weight
            self.weight = 1.0
        self.weight *= self.growth
        self.total += self.weight
        return self.weight

    @property
    def scale(self) -> float:
        """What turns a count into requests a slot."""
        return 1 / self.total if self.total else 0.0
