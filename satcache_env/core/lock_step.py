"""Episodes that run side by side, so that their worlds can share one scene.

An episode is a generator that yields twice in each step: once it has decided, and once it has stepped its world. Every
policy has therefore looked at a slot before any world moves the scene on to the next.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from typing import Any, TypeVar

Result = TypeVar("Result")
Episode = Generator[None, None, Result]


def run_together(episodes: Sequence[Episode[Result]]) -> list[Result]:
    """What each returns."""
    results: dict[int, Result] = {}
    with ExitStack() as stack:
        running = {place: stack.enter_context(closing(episode)) for place, episode in enumerate(episodes)}
        while running:
            for place, episode in list(running.items()):
                try:
                    next(episode)
                except StopIteration as end:
                    results[place] = end.value
                    del running[place]
    return [results[place] for place in range(len(episodes))]


def run_alone(episode: Episode[Result]) -> Result:
    return run_together([episode])[0]


class StepwiseBound:
    """A scenario's bound that can also run as an episode, beside the policies."""

    def __init__(self, episode: Callable[[Any, int], Episode[dict[str, float]]]) -> None:
        self.episode = episode

    def __call__(self, world: Any, seed: int) -> dict[str, float]:
        return run_alone(self.episode(world, seed))
