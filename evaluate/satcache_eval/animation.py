"""A policy at work, as a GIF."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image

import satcache_env
from satcache_agents import View
from satcache_agents.resolve import PolicySpec
from satcache_env import SatCacheError
from satcache_env.core.painter import Painter
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import typed_path
from satcache_env.provenance import refuse_existing, write_files
from satcache_eval.jobs import progress_bar
from satcache_eval.rollout import prepare

FRAME_MS = 200
MOST_FRAMES = 1000


def render(
    scenario: str,
    policy: PolicySpec | None,
    out: str | Path,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    frames: int = 60,
    first_step: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Draw `frames` steps from `first_step`, or as many as the episode has left. A .png gets the last of them."""
    path, task = typed_path(out), satcache_env.task(scenario, preset, **(settings or {}))
    if path.suffix.lower() not in (".gif", ".png"):
        raise SatCacheError(f"{path} must end in .gif or .png")
    if not 1 <= frames <= MOST_FRAMES:
        raise SatCacheError(f"frames must be from 1 to {MOST_FRAMES:,}, not {frames}")
    refuse_existing(path, overwrite)
    spec = policy or task.scenario.reference
    world, acting = prepare(task, spec)
    world.reset(seed)
    acting.reset(derived_seed("policy", seed))
    first = world.max_cycles // 3 + 1 if first_step is None else first_step
    if not 1 <= first <= world.max_cycles:
        raise SatCacheError(f"first_step must be from 1 to {world.max_cycles:,}, not {first}")

    view, painter, images = View(world, acting.knows), Painter(), []
    with progress_bar(progress) as bar:
        for step in bar.track(range(first, min(first + frames, world.max_cycles + 1)), description="Drawing"):
            while world.cycle < step:
                world.step(acting.act(view))
            images.append(Image.fromarray(painter.paint(world, getattr(spec, "__name__", str(spec))[-40:])))
    data = io.BytesIO()
    if path.suffix.lower() == ".png":
        images[-1].save(data, "PNG")
    else:  # one palette for all, so that colours do not flicker
        palette = images[-1].quantize(128, Image.Quantize.FASTOCTREE)
        start, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
        start.save(data, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    write_files({path: data.getvalue()})
    return path
