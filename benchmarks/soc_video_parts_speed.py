"""Where a step of soc_video's vector goes, on one core.

A compiled call cannot be timed from inside, so the step is run as Python around its compiled parts. That is slower, as
each part is then called from Python; the last line says by how much.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
from soc_video_speed import ENVS, playing, recorded

import satcache_env
from satcache_env.scenarios.soc_video import step, world
from satcache_env.scenarios.soc_video.audience import Audience

PARTS: dict[str, list[tuple[Any, str]]] = {
    "Computing and writing the features": [(step, "observe")],
    "Drawing requests": [(Audience, "next_slot")],
    "Attaching users to satellites, and grouping them": [(step, "receive")],
    "Serving, counting and rewards": [(step, "serve"), (step, "record"), (step, "_rewards")],
    "Ranking candidates and keeping the best": [(world, "ranked"), (step, "keep_in_order")],
    "Opening the next window of candidates": [(step, "show")],
}


def in_parts(play: Callable[[], float], requests: int) -> tuple[dict[str, float], float]:
    """Each part's share of an episode's steps, and their requests a second."""
    spent: dict[str, float] = defaultdict(float)

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments)
            spent[part] += time.perf_counter() - started
            return result

        return call

    with ExitStack() as patches:
        patches.enter_context(patch.object(world, "step", step.step.py_func))  # type: ignore[attr-defined]
        patches.enter_context(patch.object(step, "conclude", step.conclude.py_func))  # type: ignore[attr-defined]
        for part, places in PARTS.items():
            for owner, name in places:
                patches.enter_context(patch.object(owner, name, timed(part, getattr(owner, name))))
        rate = play()
    seconds = requests / rate
    spent["The rest, chiefly Python"] = seconds - sum(spent.values())
    return {part: own / seconds for part, own in spent.items()}, rate


def main() -> None:
    actions = np.stack([recorded(seed) for seed in range(ENVS)], axis=1)
    vector = satcache_env.make_vector("soc_video", ENVS, "paper", workers=1)
    play = playing(vector, actions, ENVS)
    requests = len(actions) * ENVS * vector.contract.settings.requests_per_slot
    rounds = [(play(), *in_parts(play, requests)) for _ in range(6)][1:]  # the first compiles
    for part in rounds[0][1]:
        print(f"{median(shares[part] for _, shares, _ in rounds):4.0%}  {part}")
    print(f"Timed in parts, a step takes {median(rate / slower for rate, _, slower in rounds):.2f} times as long")


if __name__ == "__main__":
    main()
