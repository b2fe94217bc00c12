"""A policy at work, as a GIF or as a replay in the browser."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from satcache_agents import Policy, View
from satcache_agents.names import labelled, registered
from satcache_agents.resolve import PolicySpec
from satcache_env import SatCacheError, World
from satcache_env.core.painter import Painter
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import count_of, typed_path
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import quiet_task
from satcache_eval.rollout import prepare
from satcache_eval.runner.progress import progress_bar

FRAMES = 60
FRAME_MS = 200
MOST_FRAMES = 1000
MOST_PIXELS = 10**9


def render(
    scenario: str,
    policy: PolicySpec | Sequence[PolicySpec] | None,
    out: str | Path,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    frames: int | None = None,
    first_step: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    size: int | str | tuple[int, int] | None = None,
    every: int = 1,
) -> Path:
    """Draw a policy at work, or several side by side on the same seed.

    Args:
        scenario: A name from `satcache list`.
        policy: As in a benchmark, or a list of up to four, or two for a replay; by default the scenario's reference.
        out: A .gif file; a .png file, which gets the last frame; or an .html file, which gets an interactive replay.
        preset: The settings to start from.
        settings: Those that differ from the preset's.
        seed: The episode.
        frames: How many steps to show at most; by default 60, or in a replay the whole episode.
        first_step: The first; by default a third of the way in, or in a replay the first after the warm-up.
        overwrite: Whether to replace the file.
        progress: Whether to show a progress bar on a terminal.
        size: The whole picture's width in pixels, or its width and height, as (1200, 500) or "1200x500".
        every: Steps from one frame to the next.

    Returns:
        The file.
    """
    path = typed_path(out)
    task = quiet_task(scenario, preset, settings or {})
    suffix = path.suffix.lower()
    if suffix not in (".gif", ".png", ".html"):
        raise SatCacheError(f"{path} must end in .gif, .png or .html")
    if frames is not None and not 1 <= frames <= MOST_FRAMES:
        raise SatCacheError(f"frames must be from 1 to {MOST_FRAMES:,}, not {frames}")
    if suffix == ".html" and size is not None:
        raise SatCacheError("a replay in the browser takes the size of its window; leave size out")
    refuse_existing(path, overwrite)
    every = count_of("every", every)
    named = _policies(policy or registered(task.scenario.reference, task.scenario.name), 2 if suffix == ".html" else 4)
    pixels = _pixels(size, len(named), frames or FRAMES)
    stages = [(label, *prepare(task, spec)) for label, spec in named]
    task.warn_of_idle(settings or {}, [world.contract.settings for _, world, _ in stages])
    if suffix == ".html":
        from satcache_eval.replay.driver import replay_page  # Plotly loads only when there is a page to write

        write_files({path: replay_page(task, stages, seed, first_step, frames, every, progress)})
    else:
        images = _images(stages, seed, first_step, frames or FRAMES, every, pixels, progress)
        write_files({path: _encoded(images, suffix)})
    return path


def _images(
    stages: Sequence[tuple[str, World, Policy]],
    seed: int,
    first_step: int | None,
    frames: int,
    every: int,
    pixels: tuple[int, int],
    progress: bool,
) -> list[Image.Image]:
    across, down = pixels
    painters = [Painter() for _ in stages]
    for _, world, acting in stages:
        world.reset(seed)
        acting.reset(derived_seed("policy", seed))
    last = min(world.max_cycles for _, world, _ in stages)
    first = last // 3 + 1 if first_step is None else first_step
    if not 1 <= first <= last:
        raise SatCacheError(f"first_step must be from 1 to {last:,}, not {first}")
    images = []
    with progress_bar(progress) as bar:
        for step in bar.track(range(first, last + 1, every)[:frames], description="Drawing"):
            pictures = []
            for place, (label, world, acting) in enumerate(stages):
                while world.cycle < step:
                    world.step(acting.act(View(world, acting.knows)))
                own_pixels = ((across + place) // len(stages), down) if across else None
                pictures.append(painters[place].paint(world, label[-40:], own_pixels))
            images.append(Image.fromarray(np.hstack([one[: min(map(len, pictures))] for one in pictures])))
    return images


def _encoded(images: Sequence[Image.Image], suffix: str) -> bytes:
    data = io.BytesIO()
    if suffix == ".png":
        images[-1].save(data, "PNG")
    else:  # one palette for all, so that colours do not flicker
        palette = images[-1].quantize(128, Image.Quantize.FASTOCTREE)
        start, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
        start.save(data, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    return data.getvalue()


def _policies(policy: Any, most: int) -> list[tuple[str, PolicySpec]]:
    if isinstance(policy, str) and not typed_path(policy.rpartition(":")[0] or policy).exists():
        policy = [name.strip() for name in policy.split(",")]
    listed = policy if isinstance(policy, list | tuple) else [policy]
    count_of("the number of policies", len(listed), most=most)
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
