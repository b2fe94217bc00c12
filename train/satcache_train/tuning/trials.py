"""Scoring candidates for a policy's constants. Scores are kept, so a search that runs again repeats no episode."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from satcache_agents.resolve import WithConstants
from satcache_env import SatCacheError
from satcache_env.core.seeds import derived_seed
from satcache_eval.results.scores import pairs_text
from satcache_eval.runner.play import Entrant, Played, play
from satcache_train.tuning.objective import Objective
from satcache_train.tuning.search import Arguments

Score = float | str  # an episode's objective, or why the candidate could not run
OUT_OF_RANGE = (ValueError, ArithmeticError)  # a search may step outside the range in which a constant makes sense


@dataclass
class Trials:
    """
    Attributes:
        untuned: The policy without its constants.
        known: The scores so far, by candidate and episode, as trials.json holds them.
        after_batch: Called with a label and the best score, once new scores are in `known`.
    """

    untuned: Entrant
    objective: Objective
    jobs: int | None = None
    progress: bool = False
    known: dict[str, Score] = field(default_factory=dict)
    after_batch: Callable[[str, float], None] | None = None

    def scores(self, candidates: Sequence[Arguments], episodes: range, label: str) -> list[float]:
        """Each candidate's mean objective, signed so that less is better. It is infinite if it could not run."""
        due = [one for one in candidates if any(_key(one, number) not in self.known for number in episodes)]
        known = self.known | self._run(due, episodes, label) if due else self.known
        rows = [[known[_key(one, number)] for number in episodes] for one in candidates]
        sign = self.objective.sign
        means = [fmean(math.inf if isinstance(score, str) else sign * score for score in row) for row in rows]
        if min(means) == math.inf:
            failure = next(score for score in rows[0] if isinstance(score, str))
            raise SatCacheError(f"no candidate could run; {failure}")
        self.known = known
        if due and self.after_batch:
            self.after_batch(label, sign * min(means))
        return means

    @property
    def failures(self) -> list[str]:
        return list(dict.fromkeys(score for score in self.known.values() if isinstance(score, str)))

    def _run(self, candidates: Sequence[Arguments], episodes: range, label: str) -> dict[str, Score]:
        entrants = {
            _key(one, 0): replace(self.untuned, spec=WithConstants(self.untuned.spec, one)) for one in candidates
        }
        seeds = [derived_seed("tuning", number) for number in episodes]
        played = play(
            entrants, seeds, {}, workers=self.jobs, label=label, progress=self.progress, tolerated=OUT_OF_RANGE
        )
        return {
            _key(one, number): self._score(one, played[_key(one, 0), seed])
            for number, seed in zip(episodes, seeds, strict=True)
            for one in candidates
        }

    def _score(self, candidate: Arguments, played: Played) -> Score:
        objective = self.objective.metric
        if played.error:
            cause = str(played.error) if isinstance(played.error, SatCacheError) else repr(played.error)
        elif math.isfinite(score := float(played.metrics[objective])):
            return score
        else:
            cause = f"{objective} is {score}"
        return f"with {pairs_text(candidate)}: {cause}"


def _key(arguments: Arguments, number: int) -> str:
    return json.dumps([arguments, number], sort_keys=True)
