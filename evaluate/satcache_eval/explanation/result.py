"""What `explain` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from satcache_eval.explanation.parts import Accounts, Part, parts_of
from satcache_eval.explanation.sentences import opening
from satcache_eval.results.files import Results
from satcache_eval.statistics import Estimate


@dataclass(frozen=True, repr=False)
class Explanation:
    """The difference in mean delay between two policies, B less A, in parts that add up to it.

    Attributes:
        policies: The labels of A and B.
        results: Their benchmark.
    """

    policies: tuple[str, str]
    results: Results
    accounts: Accounts

    @property
    def difference_ms(self) -> Estimate:
        """The whole of it, paired by seed, with its 95% interval."""
        return self.results.difference(self.policies[1], self.policies[0], "delay_ms")

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.accounts)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Those of explain.csv, each with `by`, `part`, `difference_ms`, `low` and `high`."""
        keys = "by", "part", "difference_ms", "low", "high"
        return [dict(zip(keys, (part.by, part.name, *part.difference_ms), strict=True)) for part in self.parts]

    @property
    def sentences(self) -> list[str]:
        """Two or three on the largest parts."""
        first_ms = float(self.results.values(self.policies[0], "delay_ms").mean())
        return opening(self.policies, self.difference_ms, first_ms, self.parts, len(self.results.run["seeds"]))

    def __repr__(self) -> str:
        return " ".join(self.sentences)
