"""A published figure beside ours, with a verdict that follows from a stated tolerance."""

from typing import Any, Literal, NamedTuple

from satcache_eval.statistics import Estimate

_WORDS = {"at least": "at least the published", "at most": "at most the published"}


class Claim(NamedTuple):
    """A share is a fraction, and is shown with the form ".1%". A claim of direction alone is published as 0."""

    text: str
    published: float
    measured: Estimate
    form: str
    rule: float | Literal["at least", "at most", "above"]  # a number is the largest difference that holds
    reason: str  # the likely one, should it not hold

    @property
    def holds(self) -> bool:
        mean, low, _ = self.measured
        if isinstance(self.rule, str):
            return {"at least": mean >= self.published, "at most": mean <= self.published, "above": low > 0}[self.rule]
        return abs(mean - self.published) <= self.rule

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "does not hold"

    @property
    def tolerance(self) -> str:
        if self.rule == "above":
            return "its interval is above 0"
        return (
            _WORDS[self.rule]
            if isinstance(self.rule, str)
            else f"within {self.rule:{self.form}}".replace("%", " points")
        )

    def row(self, scenario: str) -> dict[str, Any]:
        figures = {"published": self.published, "measured": self.measured.mean, "verdict": self.verdict}
        extra = {"low": self.measured.low, "high": self.measured.high, "holds_if": self.tolerance}
        return {"scenario": scenario, "claim": self.text} | figures | extra | {"reason": self.reason * (not self.holds)}

    def cells(self) -> list[str]:
        published = "above 0" if self.rule == "above" else f"{self.published:{self.form}}"
        return [
            self.text,
            published,
            self.measured.text(self.form),
            self.tolerance,
            self.verdict,
            self.reason * (not self.holds),
        ]
