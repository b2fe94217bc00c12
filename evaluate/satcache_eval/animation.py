"""A policy at work, as a GIF."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from satcache_agents import View
from satcache_agents.names import labelled, registered
from satcache_agents.resolve import PolicySpec
from satcache_env import SatCacheError
from satcache_env.core.painter import Painter
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import count_of, typed_path
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import quiet_task
from satcache_eval.rollout import prepare
from satcache_eval.runner.progress import progress_bar

FRAME_MS = 200
MOST_FRAMES, MOST_PIXELS = 1000, 10**9


def render(
    scenario: str,
    policy: PolicySpec | Sequence[PolicySpec] | None,
    out: str | Path,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    frames: int = 60,
    first_step: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    size: int | str | tuple[int, int] | None = None,
    every: int = 1,
) -> Path:
    """Draw a policy at work, or several side by side on the same seed.

    Args:
        scenario: A name from `satcache list`.
        policy: As in a benchmark, or a list of up to four; by default the scenario's reference.
        out: A .gif file, or a .png file, which gets the last frame.
        preset: The settings to start from.
        settings: Those that differ from the preset's.
        seed: The episode.
        frames: How many steps to show, or as many as the episode has left.
        first_step: The first; by default a third of the way in.
        overwrite: Whether to replace the file.
        progress: Whether to show a progress bar on a terminal.
        size: The whole picture's width in pixels, or its width and height, as (1200, 500) or "1200x500".
        every: Steps from one frame to the next.

    Returns:
        The file.
    """
    path, task = typed_path(out), quiet_task(scenario, preset, settings or {})
    if path.suffix.lower() not in (".gif", ".png"):
        raise SatCacheError(f"{path} must end in .gif or .png")
    if not 1 <= frames <= MOST_FRAMES:
        raise SatCacheError(f"frames must be from 1 to {MOST_FRAMES:,}, not {frames}")
    refuse_existing(path, overwrite)
    named, every = (
        _policies(policy or registered(task.scenario.reference, task.scenario.name)),
        count_of("every", every),
    )
    across, down = _pixels(size, len(named), frames)
    stages = [(label[-40:], *prepare(task, spec), Painter()) for label, spec in named]
    task.warn_of_idle(settings or {}, [world.contract.settings for _, world, _, _ in stages])
    for _, world, acting, _ in stages:
        world.reset(seed)
        acting.reset(derived_seed("policy", seed))
    last = min(world.max_cycles for _, world, _, _ in stages)
    first, images = last // 3 + 1 if first_step is None else first_step, []
    if not 1 <= first <= last:
        raise SatCacheError(f"first_step must be from 1 to {last:,}, not {first}")
    with progress_bar(progress) as bar:
        for step in bar.track(range(first, last + 1, every)[:frames], description="Drawing"):
            pictures = []
            for place, (label, world, acting, painter) in enumerate(stages):
                while world.cycle < step:
                    world.step(acting.act(View(world, acting.knows)))
                pictures.append(
                    painter.paint(world, label, ((across + place) // len(stages), down) if across else None)
                )
            images.append(Image.fromarray(np.hstack([one[: min(map(len, pictures))] for one in pictures])))
    data = io.BytesIO()
    if path.suffix.lower() == ".png":
        images[-1].save(data, "PNG")
    else:  # one palette for all, so that colours do not flicker
        palette = images[-1].quantize(128, Image.Quantize.FASTOCTREE)
        start, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
        start.save(data, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    write_files({path: data.getvalue()})
    return path


def _policies(policy: Any) -> list[tuple[str, PolicySpec]]:
    if isinstance(policy, str) and not typed_path(policy.rpartition(":")[0] or policy).exists():
        policy = [name.strip() for name in policy.split(",")]
    listed = policy if isinstance(policy, list | tuple) else [policy]
    count_of("the number of policies", len(listed), most=4)
    return [labelled(spec) for spec in listed]


def _pixels(size: Any, policies: int, frames: int) -> tuple[int, int]:
    """0 stands for a width or height that is left open."""
    text = "x".join(map(str, size)) if isinstance(size, list | tuple) else str(size)
    if size is None:
        return 0, 0
    if not (found := re.fullmatch(r"(\d{1,9})(?:[x×X](\d{1,9}))?", text)):
        raise SatCacheError(f"size must be a width in pixels, or a width and a height as in 1200x500, not {text!r}")
    across = count_of("the width", int(found[1]), 200 * policies, 8000)
    down = count_of("the height", int(found[2]), 120, 8000) if found[2] else 0
    if across * (down or across / 2) * frames > MOST_PIXELS:
        raise SatCacheError(f"{frames} frames of that size are over the limit of {MOST_PIXELS:,} pixels; lower either")
    return across, down
