"""Running one cell anywhere. Files go to the worker and come back inside messages, so no disk need be shared."""

import traceback
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import satcache_env
from satcache_agents import checkpoint
from satcache_agents.resolve import PolicySpec, WithConstants
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.seeds import derived_seed
from satcache_env.errors import OUT_OF_MEMORY, CannotWrite, is_disk_full, is_out_of_memory
from satcache_env.files.scratch import private_folder
from satcache_env.files.staging import scratch_in
from satcache_env.plugins import LOADED, packed, unpacked
from satcache_env.provenance import sha256
from satcache_env.user_code import refusing_exit
from satcache_eval import prepare, rollout
from satcache_eval.results.scores import pairs_text
from satcache_eval.rollout import prepared_for
from satcache_train.sweep.grid import Cell
from satcache_train.tuning.tuner import Tuner

POLICY = "policy/"  # where a worker puts a checkpoint


class Order(NamedTuple):
    """A cell as plain data. Paths in it are relative to a folder that the worker fills with `files`."""

    version: str
    scenario: str
    preset: str
    settings: dict[str, Any]
    name: str
    spec: str | None
    seeds: range
    training_seed: int | None
    agent_settings: dict[str, Any] | None
    files: dict[str, Path]  # where the driver reads each
    validation_episodes: int = 0  # on which a policy that does not train is scored too, as the learners are
    file_hashes: Mapping[str, str] = {}  # of those among `files` that the user could edit meanwhile
    code: bytes = b""  # the user's, as the driver loaded it
    arguments: Mapping[str, Any] | None = None
    generations: int = 0


class Outcome(NamedTuple):
    record: dict[str, Any] | None = None  # what the policy knows, its metrics by seed, and its training log
    files: Mapping[str, bytes] = {}  # the best checkpoint
    error: str | None = None
    disk_full: bool = False  # which stops the sweep, so that results with gaps do not replace whole ones


def order_of(cell: Cell) -> Order:
    inputs = cell.task.settings.input_files()
    places = {key: f"{key}/{path.name}" for key, path in inputs.items()}
    files = {places[key]: path for key, path in inputs.items()}
    spec = cell.spec
    if spec and Path(spec).is_absolute() and Path(spec).is_dir():
        files |= {f"{POLICY}{path.name}": path for path in checkpoint.files_of(Path(spec))}
        spec = POLICY
    task = cell.task
    settings = cell.task.settings.model_dump(mode="json") | places
    return Order(
        version("satcache"),
        task.scenario.name,
        task.preset,
        settings,
        cell.learner or cell.name,
        spec,
        cell.seeds,
        cell.training_seed,
        cell.agent_settings,
        files,
        file_hashes={name: cell.file_hashes[path] for name, path in files.items() if path in cell.file_hashes},
        code=packed(),
        arguments=cell.arguments,
        generations=cell.generations,
    )


def work(order: Order, *contents: bytes) -> Outcome:
    """`contents` are those of `order.files`. Whatever goes wrong comes back as the outcome's error."""
    try:
        if version("satcache") != order.version:
            raise SatCacheError(f"the worker has SatCache {version('satcache')}; install {order.version} on every node")
        with (
            scratch_in(private_folder()) as folder,
            warnings.catch_warnings(action="ignore", category=SatCacheWarning),
        ):
            for name, content in zip(order.files, contents, strict=True):
                Path(folder, name).parent.mkdir(exist_ok=True)
                Path(folder, name).write_bytes(content)
                if name in order.file_hashes and sha256(folder / name) != order.file_hashes[name]:
                    raise SatCacheError(f"{order.files[name]} has changed since the sweep started; run it again")
            LOADED.clear()  # so that no cell meets what another has left in a plug-in's variables
            with refusing_exit(), unpacked(order.code):
                return _run(order, folder)
    except SatCacheError as error:
        return Outcome(error=str(error), disk_full=isinstance(error, CannotWrite))
    except Exception as error:
        if is_disk_full(error):
            return Outcome(error=str(CannotWrite.to(private_folder(), error)), disk_full=True)
        return Outcome(error=OUT_OF_MEMORY if is_out_of_memory(error) else traceback.format_exc().rstrip())


def _run(order: Order, folder: Path) -> Outcome:
    settings = {
        key: folder / value if isinstance(value, str) and value in order.files else value
        for key, value in order.settings.items()
    }
    task = satcache_env.task(order.scenario, order.preset, **settings)
    spec = order.spec
    log = []
    files = {}
    if order.training_seed is not None:
        from satcache_train.loop import train

        own = {"preset": order.preset, "settings": settings, "agent_settings": order.agent_settings, "jobs": 1}
        log = train(order.scenario, order.name, folder / "run", seed=order.training_seed, **own).log  # type: ignore[arg-type]
        spec = str(folder / "run" / checkpoint.BEST)
        files = {path.name: path.read_bytes() for path in Path(spec).iterdir()}
    elif spec == POLICY:
        spec = str(folder / POLICY)

    policy: PolicySpec | None = spec
    if order.arguments is not None:
        policy = WithConstants(spec, order.arguments)
    if policy and order.generations:
        tuner = Tuner(task, policy)
        policy = tuner.search(tuner.trials(jobs=1), order.generations).policy

    cautions: list[str] = []

    def measure(seed: int) -> dict[str, float]:
        if policy is None:
            return task.bound(seed)
        world, built = prepare(task.drawn(seed), policy)
        metrics = rollout(world, built, seed)
        cautions.extend(world.unwrapped.cautions)
        return metrics

    record: dict[str, Any] = {
        "knows": "oracle",
        "changes": "",
        "metrics": [measure(seed) for seed in order.seeds],
        "log": log,
        "cautions": list(dict.fromkeys(cautions)),
    }
    if isinstance(policy, WithConstants):
        record["arguments"] = policy.arguments
    if policy is not None:
        prepared = prepared_for(task, policy)
        record |= {"knows": prepared.policy.knows, "changes": pairs_text(prepared.changes)}
    if order.training_seed is None:
        seeds = (derived_seed("validation", i) for i in range(order.validation_episodes))
        record["validation"] = [measure(seed)[task.scenario.objective] for seed in seeds]
    return Outcome(record, files)
