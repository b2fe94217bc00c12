"""A world's last step as marks on a map, from which the replay in the browser is made."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from satcache_env.core.arrays import Array


class Marks(NamedTuple):
    """Things of one kind. There are as many in every step.

    Attributes:
        kind: What the legend calls them.
        names: [mark].
        points: [mark, 2], in the map's units; NaN hides a mark.
        facts: What pointing at a mark shows, by label. Each is [mark], of text or of numbers that are rounded for it.
        symbol: One of Plotly's names, such as "circle".
        size: In pixels, for all or as [mark].
        colour: A colour, or a `Shading`.
        has_tooltips: False for marks that lie so thick that they would hide the facts of others.
    """

    kind: str
    names: Array | Sequence[str]
    points: Array
    facts: Mapping[str, Array | Sequence[str]]
    symbol: str
    size: float | Array
    colour: "str | Shading"
    has_tooltips: bool = True


class Shading(NamedTuple):
    """Colours that follow one of the facts, from 0 to `most`. That is fixed, so that steps and policies compare."""

    fact: str
    most: float
    colours: tuple[str, ...]


class Lines(NamedTuple):
    """Straight lines of one kind. `starts` and `ends` are [line, 2]."""

    kind: str
    starts: Array
    ends: Array
    colour: str
    is_dotted: bool = False


class Backdrop(NamedTuple):
    """The map's extent, and the areas that are filled on it. Each of those is a ring of points, [point, 2]."""

    across: tuple[float, float]
    up: tuple[float, float]
    areas: Sequence[Array]
    caption: str


class Snapshot(NamedTuple):
    """Later marks are drawn over earlier ones."""

    backdrop: Backdrop
    lines: Sequence[Lines]
    marks: Sequence[Marks]
