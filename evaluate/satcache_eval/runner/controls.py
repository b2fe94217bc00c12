"""The row that goes with any learner under the discrete interface, where a random choice is already a good cache."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from satcache_eval.results.scores import LEARNED

RANDOM_CHOICE = "random_choice"


class Contender(NamedTuple):
    name: str
    spec: Any
    learns_from: str
    settings: Any  # of its own world


def lacks_random_choice(contenders: Iterable[Contender]) -> bool:
    choosers = []
    for contender in contenders:
        if contender.name == RANDOM_CHOICE:
            return False
        if getattr(contender.settings, "interface", None) == "discrete":
            choosers.append(contender)
    has_learner = any(one.learns_from in LEARNED for one in choosers)
    has_random = any(getattr(one.spec, "target", None) in ("random", RANDOM_CHOICE) for one in choosers)
    return has_learner and not has_random
