"""`satcache render` into an HTML file."""

from collections.abc import Sequence

from satcache_agents import Policy
from satcache_env import SatCacheError, Task, World
from satcache_eval.replay.page import page
from satcache_eval.replay.timeline import Timekeeper
from satcache_eval.results.scores import pairs_text
from satcache_eval.rollout import episode
from satcache_eval.runner.progress import progress_bar


def replay_page(
    task: Task,
    stages: Sequence[tuple[str, World, Policy]],
    seed: int,
    first_step: int | None,
    frames: int | None,
    every: int,
    progress: bool,
) -> str:
    """Each stage is a label, a world and a policy for it. By default the replay covers all steps after the warm-up."""
    if not stages[0][1].unwrapped.has_snapshots:
        raise SatCacheError(f"{task.scenario.name} has no map to replay in a browser; render it to a .gif file")
    if len({label for label, _, _ in stages}) < len(stages):
        raise SatCacheError("the two policies have the same name; give one a label, as in Label=NAME")
    timelines = {}
    with progress_bar(progress) as bar:
        for label, world, policy in stages:
            keeper = Timekeeper(world, first_step, frames and frames * every, every)
            playing = bar.add_task("Playing", total=None)
            for _ in episode(world, policy, seed, [keeper]):
                bar.update(playing, completed=world.cycle, total=keeper.last_step)
                if keeper.is_complete:
                    break
            timelines[label] = keeper.moments
    changes = f", {pairs_text(task.changes())}" if task.changes() else ""
    return page(f"{task.scenario.name}, preset {task.preset}{changes}, seed {seed}", timelines)
