"""Refusing a folder whose table would lose finished cells, and saying what differs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from satcache_env import SatCacheError
from satcache_env.files.staging import recover
from satcache_env.provenance import read_json
from satcache_env.registry import find
from satcache_env.stored import outdated_notes
from satcache_eval.results.files import SWEEP, SWEEP_VERSION
from satcache_train.identity import difference
from satcache_train.sweep.file import SweepFile
from satcache_train.sweep.grid import Cell
from satcache_train.sweep.store import Store

MEND = "add --update to run only what differs, or --overwrite to run all again, or choose another --out"


def refuse_another_file(folder: Path, plan: SweepFile) -> None:
    """What the file alone shows, with no world built."""
    earlier = _earlier(folder)
    if not any(map(Store(folder).read, earlier["cells"])):
        return
    then = {key: earlier["file"].get(key) for key in ("seeds", "first_seed")}
    now = plan.model_dump(include=set(then))
    if plan.scenario and not plan.plugins and earlier["file"].get("scenario"):
        then["scenario"] = earlier["file"]["scenario"].removeprefix("satcache/").removesuffix("-v0")
        now["scenario"] = find(plan.scenario).name
    if differs := difference(then, now):
        raise SatCacheError(f"{folder} holds another sweep's results, which differ in their {differs}; {MEND}")


def refuse_to_drop(folder: Path, plan: SweepFile, cells: Sequence[Cell]) -> None:
    earlier = _earlier(folder)
    keys = {cell.key for cell in cells}
    for key, label in earlier["cells"].items():
        if key not in keys and (record := Store(folder).read(key)):
            rows = [{"scenario": cell.task.scenario.name, "policy": str(cell.spec)} for cell in cells]
            if outdated_notes(rows, earlier):
                raise SatCacheError(f"{folder} holds outdated results, which this release corrects; {MEND}")
            successor = next((cell for cell in cells if cell.label == label), None)
            why = _why(record, successor, earlier["file"], plan)
            raise SatCacheError(f"{folder} holds another sweep's results: its cell {label!r} {why}; {MEND}")


def _earlier(folder: Path) -> dict[str, Any]:
    recover(folder)
    if not (folder / SWEEP).is_file():
        return {"cells": {}}
    return read_json(folder / SWEEP, "sweep record", SWEEP_VERSION, ("cells", "file"))


def _why(record: Mapping[str, Any], successor: Cell | None, file: Mapping[str, Any], plan: SweepFile) -> str:
    if successor is None:
        return "is not in this sweep"
    if "identity" in record:
        return f"differs in its {difference(record['identity'], successor.identity)}"
    if differs := difference(file, plan.model_dump(mode="json", include=set(file))):
        return f"is from a file that differs in its {differs}"
    return "may be from other code or input files, which the release that stored it did not record in full"
