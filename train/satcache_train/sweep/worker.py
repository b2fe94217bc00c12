"""What a worker does with some cells of one task, on some seeds. On a cluster, their files come with the order."""

import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from satcache_agents import checkpoint
from satcache_agents.names import Named
from satcache_agents.resolve import PolicySpec, WithConstants
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.errors import OUT_OF_MEMORY, CannotWrite, is_disk_full, is_out_of_memory
from satcache_env.files.scratch import private_folder
from satcache_env.files.staging import scratch_in
from satcache_env.plugins import LOADED, packed, unpacked
from satcache_env.provenance import sha256
from satcache_env.user_code import refusing_exit
from satcache_eval.rollout import prepared_for
from satcache_eval.runner.play import Entrant, Played, play_together
from satcache_train.sweep.grid import Cell, facts_of
from satcache_train.tuning.tuner import Tuner


class Order(NamedTuple):
    version: str
    cells: bytes  # with the user's code, as the driver loaded it
    cell_count: int
    seeds: Sequence[int]
    files: Mapping[Path, str]  # that the cells read, each with its hash as planned

    @classmethod
    def of(cls, cells: Sequence[Cell], seeds: Sequence[int]) -> "Order":
        files = {path: digest for cell in cells for path, digest in cell.file_hashes.items()}
        return cls(version("satcache"), packed(cells), len(cells), seeds, files)


class Outcome(NamedTuple):
    """Of one cell."""

    played: Mapping[int, Played] = {}  # by seed
    facts: Mapping[str, Any] = {}  # for its record: what the policy knows and changes, its log, its constants
    files: Mapping[str, bytes] = {}  # the best checkpoint
    error: str | None = None
    disk_full: bool = False  # which stops the sweep, so that results with gaps do not replace whole ones


def work(order: Order, *contents: bytes) -> list[Outcome]:
    """`contents` are those of `order.files`, where they were sent. Whatever goes wrong is an outcome's error."""
    try:
        if version("satcache") != order.version:
            raise SatCacheError(f"the worker has SatCache {version('satcache')}; install {order.version} on every node")
        with (
            scratch_in(private_folder()) as folder,
            warnings.catch_warnings(action="ignore", category=SatCacheWarning),
        ):
            places = _written(order, contents, folder) if contents else {path: path for path in order.files}
            _require_as_planned(order, places)
            LOADED.clear()  # so that no order meets what another has left in a plug-in's variables
            with refusing_exit(), unpacked(order.cells) as cells:
                outcomes = _run([_moved(cell, places) for cell in cells] if contents else cells, order.seeds, folder)
            _require_as_planned(order, places)
            return outcomes
    except Exception as error:
        return [failure(error)] * order.cell_count


def failure(error: BaseException) -> Outcome:
    if isinstance(error, SatCacheError):
        return Outcome(error=str(error), disk_full=isinstance(error, CannotWrite))
    if is_disk_full(error):
        return Outcome(error=str(CannotWrite.to(private_folder(), error)), disk_full=True)
    if is_out_of_memory(error):
        return Outcome(error=OUT_OF_MEMORY)
    return Outcome(error="".join(traceback.format_exception(error)).rstrip())


def _run(cells: Sequence[Cell], seeds: Sequence[int], folder: Path) -> list[Outcome]:
    entrants = {}
    outcomes = {}
    for place, cell in enumerate(cells):
        entrants[place], outcomes[place] = _made_ready(cell, folder)
    for seed in seeds:
        sound = {place: entrant for place, entrant in entrants.items() if not outcomes[place].error}
        for (place, _), played in play_together(sound, seed, (Exception,)).items() if sound else ():
            so_far = outcomes[place]
            outcomes[place] = (
                failure(played.error) if played.error else so_far._replace(played={**so_far.played, seed: played})
            )
    return list(outcomes.values())


def _made_ready(cell: Cell, folder: Path) -> tuple[Entrant, Outcome]:
    """After any training or tuning."""
    if cell.entrant:
        constants = {} if cell.arguments is None else {"arguments": cell.arguments}
        return cell.entrant, Outcome(facts={**cell.facts, "log": [], **constants})
    facts: dict[str, Any] = {"log": []}
    files = {}
    spec: PolicySpec | None = cell.spec
    if cell.training_seed is not None:
        facts["log"] = _train(cell, folder / "run")
        best = folder / "run" / checkpoint.BEST
        spec = Named("checkpoint folder", cell.name, str(best))
        files = {path.name: path.read_bytes() for path in best.iterdir()}
    assert spec
    if cell.arguments is not None:
        spec = WithConstants(spec, cell.arguments)
    if cell.generations:
        tuner = Tuner(cell.task, spec)
        spec = tuner.search(tuner.trials(jobs=1), cell.generations).policy
    if isinstance(spec, WithConstants):
        facts["arguments"] = spec.arguments
    prepared = prepared_for(cell.task, spec)
    return Entrant(cell.task, spec, prepared.usual), Outcome(facts=facts_of(prepared) | facts, files=files)


def _train(cell: Cell, folder: Path) -> list[dict[str, float]]:
    from satcache_train.loop import train

    task = cell.task
    return train(
        task.scenario.name,
        str(cell.learner),
        folder,
        preset=task.preset,
        settings=task.settings.model_dump(mode="json"),
        agent_settings=cell.agent_settings,
        seed=cell.training_seed,
        device=cell.device,
        jobs=1,
    ).log


def _require_as_planned(order: Order, places: Mapping[Path, Path]) -> None:
    for path, digest in order.files.items():
        if not places[path].is_file() or sha256(places[path]) != digest:
            raise SatCacheError(f"{path} has changed since the sweep started; run it again")


def _written(order: Order, contents: Sequence[bytes], folder: Path) -> dict[Path, Path]:
    """Where each file now is. Those of one folder stay together."""
    parents = list(dict.fromkeys(path.parent for path in order.files))
    places = {path: folder / str(parents.index(path.parent)) / path.name for path in order.files}
    for place, content in zip(places.values(), contents, strict=True):
        place.parent.mkdir(exist_ok=True)
        place.write_bytes(content)
    return places


def _moved(cell: Cell, places: Mapping[Path, Path]) -> Cell:
    """The same cell, with its files in these places."""
    settings = cell.task.settings
    inputs = {key: places[path] for key, path in settings.input_files().items()}
    task = replace(cell.task, settings=settings.model_copy(update=inputs))
    if cell.spec and cell.spec.kind == "checkpoint folder":
        about = next(path for path in cell.file_hashes if path.name == checkpoint.ABOUT)
        cell = replace(cell, spec=replace(cell.spec, target=str(places[about].parent)))
    if cell.entrant:
        spec = cell.spec if cell.arguments is None else cell.entrant.spec
        cell = replace(cell, entrant=replace(cell.entrant, task=task, spec=spec, usual=None))
    return replace(cell, task=task)
