"""A table of text cells, whose first line is its header, in each format. Its first `labels` columns are flush left."""

import re
from collections.abc import Sequence

from tabulate import tabulate

Lines = Sequence[Sequence[str]]
_LATEX = {mark: "\\" + mark for mark in "_%$&#{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "–": "--", "\n": " "}
_LATEX |= {
    mark: f"\\text{name}{{}}"
    for mark, name in zip("\\<>~^|", ("backslash", "less", "greater", "asciitilde", "asciicircum", "bar"), strict=True)
}


def aligned(lines: Lines, labels: int = 100) -> str:
    return _rendered(lines, labels, "plain", headers=())


def markdown(lines: Lines, labels: int = 100) -> str:
    escaped = [[re.sub(r"([|*<])", r"\\\1", cell) for cell in line] for line in lines]
    return re.sub(r"(?<= ) +|(?<=---)-+", "", _rendered(escaped, labels, "pipe")) + "\n"  # unpadded, for short diffs


def tabular(lines: Lines, labels: int) -> str:
    """tabulate's own escaping would let a row that starts with [ or * join the line break before it."""
    text = _rendered([[latex_text(cell) for cell in line] for line in lines], labels, "latex_raw")
    for rule in ("toprule", "midrule", "bottomrule"):
        text = text.replace("\\hline", f"\\{rule}", 1)
    return text


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _rendered(lines: Lines, labels: int, form: str, headers: str | tuple[()] = "firstrow") -> str:
    sides = ["left" if column < labels else "right" for column in range(len(lines[0]))]
    return tabulate(lines, headers, form, colalign=sides, disable_numparse=True)
