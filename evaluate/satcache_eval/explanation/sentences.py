"""The plain sentences with which an explanation opens."""

from collections.abc import Sequence

from satcache_eval.explanation.parts import Part
from satcache_eval.statistics import Estimate
from satcache_eval.tables.summary import FEW_SEEDS

CAUSES = {
    "radio": "the radio hop to the user",
    "path": "the length of the path",
    "queueing": "queueing",
    "transfer": "transfer over the backhaul",
    "origin": "round trips to the origin",
    "drops": "dropped requests",
}


def form_of(milliseconds: float) -> str:
    """For differences between delays of about this size."""
    return ",.0f" if abs(milliseconds) >= 1000 else ".1f" if abs(milliseconds) >= 200 else ".2f"


def opening(policies: Sequence[str], whole: Estimate, first_ms: float, parts: Sequence[Part], seeds: int) -> list[str]:
    """`whole` is the second policy's mean delay less the first's, which is `first_ms`."""
    first, second = policies
    form = form_of(first_ms)
    if not any(part.difference_ms.mean for part in parts):
        return [f"{second} and {first} have the same delay, in every part."]
    sentences = [
        f"{second} has {abs(whole.mean):{form}} ms {'less' if whole.mean < 0 else 'more'} delay than {first}, "
        f"or {abs(whole.mean) / (first_ms or float('nan')):.1%}{_doubt(whole, seeds)}."
    ]

    def figure(part: Part) -> str:
        is_noise = seeds >= FEW_SEEDS and not part.is_clear
        return f"({part.difference_ms.mean:+{form}} ms{', within the noise' if is_noise else ''})"

    by = "cause" if any(part.by == "cause" for part in parts) else "source"
    if largest := _largest(parts, by, 2):
        subject = "parts of the difference are" if len(largest) > 1 else "part of the difference is"
        sentences.append(f"The largest {subject} {' and '.join(f'{_in_words(one)} {figure(one)}' for one in largest)}.")
    for part in _largest(parts, "popularity", 1):
        sentences.append(
            f"By popularity, the largest part is that of {part.name} {figure(part)}, "
            f"which draw {part.shares[0]:.0%} of the requests."
        )
    return sentences


def _doubt(whole: Estimate, seeds: int) -> str:
    if seeds < FEW_SEEDS:
        return f", but it takes {FEW_SEEDS} seeds or more to tell a difference from noise"
    return ", which is within the noise" if whole.low <= 0 <= whole.high else ""


def _largest(parts: Sequence[Part], by: str, count: int) -> list[Part]:
    own = [part for part in parts if part.by == by and part.difference_ms.mean]
    return sorted(own, key=lambda part: -abs(part.difference_ms.mean))[:count]


def _in_words(part: Part) -> str:
    return CAUSES[part.name] if part.by == "cause" else f"requests whose source is “{part.name}”"
