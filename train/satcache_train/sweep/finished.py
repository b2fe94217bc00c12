"""A sweep's finished cells, each with its record."""

from collections.abc import Mapping, Sequence
from typing import Any

from satcache_train.sweep.grid import Cell

Done = Sequence[tuple[Cell, dict[str, Any]]]


def point_of(cell: Cell) -> dict[str, Any]:
    return {key: value if isinstance(value, int | float) else str(value) for key, value in cell.point.items()}


def scores_of(cell: Cell, record: Mapping[str, Any]) -> list[float]:
    return [measured[cell.task.scenario.objective] for measured in record["metrics"]]
