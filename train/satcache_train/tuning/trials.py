"""Scoring candidates for a policy's constants. Scores are kept, so a search that runs again repeats no episode."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from satcache_agents.resolve import WithConstants
from satcache_env import SatCacheError, Task
from satcache_env.core.lock_step import Episode, run_together
from satcache_env.core.seeds import derived_seed
from satcache_eval.results.scores import pairs_text
from satcache_eval.rollout import episode, prepare
from satcache_eval.runner.jobs import run_jobs
from satcache_eval.runner.play import Scenes, grouped
from satcache_train.tuning.search import Arguments

Score = float | str  # an episode's objective, or why the candidate could not run


@dataclass
class Trials:
    """
    Attributes:
        most_sharing: How many candidates may run on one scene.
        known: The scores so far, by candidate and episode.
        after_batch: Called with a label and the best score, once new scores are in `known`.
    """

    task: Task
    spec: Any
    most_sharing: int
    jobs: int | None = None
    progress: bool = False
    known: dict[str, Score] = field(default_factory=dict)
    after_batch: Callable[[str, float], None] | None = None

    def scores(self, candidates: Sequence[Arguments], episodes: range, label: str) -> list[float]:
        """Each candidate's mean objective, which is infinite if it could not run."""
        new = {
            _key(one, 0): one for one in candidates if any(_key(one, number) not in self.known for number in episodes)
        }
        known = self.known | self._run(new, episodes, label) if new else self.known
        rows = [[known[_key(one, number)] for number in episodes] for one in candidates]
        means = [fmean(math.inf if isinstance(score, str) else score for score in row) for row in rows]
        if min(means) == math.inf:
            failure = next(score for score in rows[0] if isinstance(score, str))
            raise SatCacheError(f"no candidate could run; {failure}")
        self.known = known
        if new and self.after_batch:
            self.after_batch(label, min(means))
        return means

    @property
    def failures(self) -> list[str]:
        return list(dict.fromkeys(score for score in self.known.values() if isinstance(score, str)))

    def _run(self, candidates: Mapping[str, Arguments], episodes: range, label: str) -> dict[str, Score]:
        groups = grouped(dict.fromkeys(candidates, False), self.most_sharing, len(episodes), self.jobs)
        jobs = [
            partial(_score_group, self.task, self.spec, [candidates[key] for key in group], number, Path.cwd())
            for number, group in product(episodes, groups)
        ]
        return {key: score for part in run_jobs(jobs, self.jobs, label, self.progress) for key, score in part.items()}


def _key(arguments: Arguments, number: int) -> str:
    return json.dumps([arguments, number], sort_keys=True)


def _score_group(
    task: Task, spec: Any, candidates: Sequence[Arguments], number: int, directory: Path
) -> dict[str, Score]:
    os.chdir(directory)  # a worker may have started elsewhere, and a policy's path may be relative
    scenes = Scenes()
    seed = derived_seed("tuning", number)
    task = task.drawn(seed)
    scores = run_together([_score(task, WithConstants(spec, one), seed, scenes) for one in candidates])
    return {_key(one, number): score for one, score in zip(candidates, scores, strict=True)}


def _score(task: Task, candidate: WithConstants, seed: int, scenes: Scenes) -> Episode[Score]:
    """A search may step outside the range in which a constant makes sense."""
    try:
        world, policy = prepare(task, candidate)
        scenes.join(world)
        score = float((yield from episode(world, policy, seed))[task.scenario.objective])
        if not math.isfinite(score):
            raise SatCacheError(f"{task.scenario.objective} is {score}")
    except (ValueError, ArithmeticError) as error:
        cause = error if isinstance(error, SatCacheError) else repr(error)
        return f"with {pairs_text(candidate.arguments)}: {cause}"
    return score
