"""A world's last step as a picture: its scenario's view, beside the running hit ratio and delay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.world import World

NEAR, NEARBY, FURTHER, FAR, WORST = "#009e73", "#0072b2", "#cc79a7", "#e69f00", "#d55e00"  # safe for colour blindness
INK, FAINT = "#222222", "#c8ccd0"


class Tally(NamedTuple):
    """What `World.draw` returns of the step that it drew: its `requests`, its `hits`, and their summed `delay_ms`."""

    requests: float = 0
    hits: float = 0
    delay_ms: float = 0  # summed


def scatter_requests(axes: Any, points: Array, ways: Array, kinds: Sequence[tuple[str, str]], size: float) -> None:
    """Colour each point [n, 2] by where it was served. `kinds` is each way's label and colour."""
    axes.scatter(*points.T, s=size, c=[kinds[way][1] for way in ways], linewidths=0, zorder=3)
    for label, colour in kinds:
        axes.plot([], [], "o", color=colour, label=label)


class Painter:
    """Keeps the steps that it has drawn in this episode, over which the curves run."""

    def __init__(self) -> None:
        self.seed: int | None = None
        self.tallies: dict[int, Tally] = {}

    def paint(self, world: World, title: str = "", pixels: tuple[int, int] | None = None) -> Array:
        """`pixels` is the picture's width and height, the second of which may be 0 to keep its shape."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg  # no display, and no global state
        from matplotlib.figure import Figure

        from satcache_env.core.fonts import legible

        if world.seed != self.seed or world.cycle < max(self.tallies, default=0):
            self.seed = world.seed
            self.tallies = {}
        width = getattr(world.unwrapped.view_module(), "WIDTH_IN", 9)  # the curves take the last three inches
        across, down = pixels or (round(100 * width), 0)
        down = down or round(across * 4.8 / width)
        dpi = min(across / width, down / 4.8)
        figure = Figure(figsize=((across + 1e-6) / dpi, (down + 1e-6) / dpi), dpi=dpi)
        width = across / dpi
        place = 0.135 / width, 0.12, 1 - 3.105 / width, 0.8
        scene = figure.add_axes(place, aspect="equal", xticks=[], yticks=[], frame_on=False)
        self.tallies[world.cycle] = world.unwrapped.draw(scene) or Tally()
        columns = max(int(width / 2.2), 4)
        figure.legend(
            loc="lower left", ncols=columns, frameon=False, fontsize=8.5, handletextpad=0.3, columnspacing=1.2
        )
        heading = f"{world.contract.scenario}{title and ', '}{title}: step {world.cycle:,} of {world.max_cycles:,}"
        figure.text(0.015, 0.95, heading, fontsize=11, parse_math=False)

        requests, hits, delay_ms = np.cumsum(list(self.tallies.values()), axis=0).T
        requests = np.where(requests > 0, requests, np.nan)
        curves = (
            ("Running hit ratio (%)", 100 * hits / requests, 0.58),
            ("Running delay (ms)", delay_ms / requests, 0.11),
        )
        for label, values, bottom in curves:
            panel = figure.add_axes((1 - 2.295 / width, bottom, 2.115 / width, 0.32))
            panel.plot(list(self.tallies), values, color=NEARBY, marker="o", markersize=3, markevery=[-1])
            panel.set_title(
                label + (f": {values[-1]:,.1f}" if np.isfinite(values[-1]) else ""), fontsize=9.5, loc="left"
            )
            panel.set_ylim(0, 100 if "%" in label else 1.25 * np.nanmax(np.append(values, 1e-3)))
            panel.set_xlim(min(self.tallies) - 0.5, max(world.cycle + 1, min(self.tallies) + 10))
            panel.locator_params(axis="x", integer=True, nbins=4)
            panel.tick_params(labelsize=8)
            panel.spines[["top", "right"]].set_visible(False)
        panel.set_xlabel("Step", fontsize=8.5)
        canvas = FigureCanvasAgg(figure)
        with legible(figure):
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
