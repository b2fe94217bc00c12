"""A sweep as the JSON that marl-eval reads: {environment: {task: {algorithm: {run: {step: metrics}}}}}.

`return` is minus the objective. Every algorithm's steps are on the validation seeds, which training evaluates on, and
every algorithm's `absolute_metrics` are on the benchmark's seeds. marl-eval wants the same algorithms in all tasks, and
the same runs and evenly spaced steps of all algorithms.
"""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from satcache_eval.results.scores import pairs_text
from satcache_train.sweep.finished import Done, point_of, scores_of
from satcache_train.sweep.grid import Cell

NO_CURVES = "marl_eval.json has final scores and no learning curves, as the learners differ in agent.eval_episodes"


def episode_counts(cells: Sequence[Cell]) -> set[int]:
    """How many validation seeds the learners use. Their curves can be compared only if they agree.

    Several tasks get no curves, since marl-eval wants the same steps in all.
    """
    return {cell.agent_settings["eval_episodes"] for cell in cells if cell.agent_settings and not cell.task_name}


def marl_eval(done: Done, cells: Sequence[Cell]) -> dict[str, Any]:
    """Algorithms that lack a task, or have unfinished cells, are left out.

    A policy that does not train is repeated for each run.
    """
    counts = episode_counts(cells)
    missing = Counter(c.name for c in cells) - Counter(c.name for c, _ in done)
    points = {pairs_text(point_of(cell)) for cell in cells}
    everywhere = Counter(cell.name for cell in cells if not cell.training_seed)
    missing.update(name for name, count in everywhere.items() if count < len(points))
    episodes = counts.pop() if len(counts) == 1 else 0
    done = [(cell, record) for cell, record in done if not (cell.name in missing or lacks(cell, record, episodes))]
    logs = [[row["step"] for row in record["log"] if row["step"]] for _, record in done if record["log"] and episodes]
    steps = even_steps(logs)
    runs = sorted({cell.training_seed for cell, _ in done if cell.training_seed is not None}) or [0]

    tasks: dict[str, Any] = {}
    for cell, record in done:
        returns = [-score for score in scores_of(cell, record)]
        curve = [(step, -_validation(cell, record, step, episodes)) for step in steps] or [(0, fmean(returns))]
        run: dict[str, Any] = {
            f"step_{i}": {"step_count": at, "return": [value]} for i, (at, value) in enumerate(curve, 1)
        }
        run["absolute_metrics"] = {"return": returns}
        task = tasks.setdefault(pairs_text(point_of(cell)) or cell.task.preset, {})
        by_run = task.setdefault(cell.name.replace(",", ";"), {})  # marl-eval refuses commas
        by_run |= {f"seed_{seed}": run for seed in (runs if cell.training_seed is None else [cell.training_seed])}
    return {"satcache" if cells[0].task_name else cells[0].task.scenario.name: tasks}


def even_steps(logs: Sequence[Sequence[int]]) -> list[int]:
    """Evenly spaced steps that span all these schedules of evaluation, as marl-eval keeps only their mean spacing.

    The spacing is that of the learner that is evaluated least often, so every learner has a value at the first step.
    """
    if not logs:
        return []
    spacing = max(log[0] for log in logs)
    last = max(log[-1] for log in logs)
    return list(range(spacing, last + spacing, spacing))


def lacks(cell: Cell, record: dict[str, Any], episodes: int) -> bool:
    """Whether a policy that does not train has yet to be scored on some of the learners' validation seeds."""
    return cell.training_seed is None and len(record.get("validation", ())) < episodes


def _validation(cell: Cell, record: dict[str, Any], step: int, episodes: int) -> float:
    """A learner's latest evaluation by this step, which after its training has ended is its last."""
    if cell.training_seed is None:
        return fmean(record["validation"][:episodes])
    return next(row[cell.task.scenario.objective] for row in reversed(record["log"]) if row["step"] <= step)
