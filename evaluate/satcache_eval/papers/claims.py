"""A published figure beside ours, with a verdict that follows from a stated tolerance."""

import math
from typing import Any, Literal, NamedTuple

from satcache_eval.statistics import Estimate

_WORDS = {"at least": "at least the published", "at most": "at most the published"}
VERDICTS = {
    "holds": "the whole interval is within the tolerance",
    "fitted": "it matches, but we calibrated or chose a setting so that it would, so it is no test",
    "inconclusive": "the interval lies partly within the tolerance and partly outside it",
    "does not hold": "the whole interval is outside the tolerance",
}


def tested(reason: str) -> str:
    """A reason that rests on a figure of this run, or on the paper's own."""
    return f"Tested: {reason}"


def guess(reason: str) -> str:
    return f"A guess: {reason}"


class Claim(NamedTuple):
    """A share is a fraction, and is shown with the form ".1%". A claim of direction alone is published as 0."""

    text: str
    published: float
    measured: Estimate
    form: str
    rule: float | Literal["at least", "at most", "above"]  # a number is the largest difference that holds
    reason: str  # should it not hold: from `tested` or `guess`
    ours: str = ""  # what we chose for this claim alone, beyond the preset's unpublished settings
    fitted: bool = False  # whether that was chosen so as to match

    @property
    def holds(self) -> bool:
        """Whether the mean is within the tolerance, or for a direction, the whole interval. See also `verdict`."""
        if self.rule == "above":
            return self.measured.low > 0
        return self._allowed[0] <= self.measured.mean <= self._allowed[1]

    @property
    def _allowed(self) -> tuple[float, float]:
        if isinstance(self.rule, str):
            limits = {"at least": (self.published, math.inf), "at most": (-math.inf, self.published)}
            return limits.get(self.rule, (math.ulp(0), math.inf))
        return self.published - self.rule, self.published + self.rule

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`."""
        least, most = self._allowed
        mean, low, high = self.measured
        low, high = (mean, mean) if math.isnan(low) else (low, high)
        if self.fitted and self.holds:
            return "fitted"
        if least <= low and high <= most:
            return "holds"
        return "inconclusive" if low <= most and least <= high else "does not hold"

    @property
    def tolerance(self) -> str:
        if self.rule == "above":
            return "its interval is above 0"
        return (
            _WORDS[self.rule]
            if isinstance(self.rule, str)
            else f"within {self.rule:{self.form}}".replace("%", " points")
        )

    @property
    def shown_reason(self) -> str:
        return self.reason * (not self.holds)

    def row(self, scenario: str) -> dict[str, Any]:
        figures = {"published": self.published, "measured": self.measured.mean, "verdict": self.verdict}
        extra = {"low": self.measured.low, "high": self.measured.high, "holds_if": self.tolerance}
        return (
            {"scenario": scenario, "claim": self.text}
            | figures
            | extra
            | {"reason": self.shown_reason, "ours": self.ours}
        )

    def cells(self) -> list[str]:
        published = "above 0" if self.rule == "above" else f"{self.published:{self.form}}"
        return [
            self.text,
            published,
            self.measured.text(self.form),
            self.tolerance,
            self.verdict,
            self.shown_reason,
            self.ours,
        ]
