"""Drawing a cell from above."""

from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAINT, INK


def circles(axes: Any, centres: Array, radius_m: float) -> None:
    angle = np.linspace(0, 2 * np.pi, 97)
    for x, y in centres:
        axes.fill(x + radius_m * np.cos(angle), y + radius_m * np.sin(angle), facecolor="#0072b20c", edgecolor=FAINT)


def outline(axes: Any, radius_m: float, users: Array) -> None:
    circles(axes, np.zeros((1, 2)), radius_m)
    axes.set(xlim=(-1.1 * radius_m, 1.1 * radius_m), ylim=(-1.1 * radius_m, 1.1 * radius_m))
    axes.scatter(*users.T, s=4, color=FAINT, linewidths=0)
    axes.plot(0, 0, "^", color=INK, markersize=10, zorder=4, label="macro station")
    axes.plot(np.array([-1.05, -0.65]) * radius_m, [-1.03 * radius_m] * 2, color=INK, linewidth=1)
    axes.text(-0.85 * radius_m, -radius_m, f"{0.4 * radius_m:g} m", ha="center", fontsize=8)
