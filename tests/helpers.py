"""Small things that several test files need."""

import io
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl

import satcache_env
from satcache_agents.resolve import resolve
from satcache_eval import SweepResults, prepare, rollout
from satcache_train.sweep.file import read_file
from satcache_train.sweep.grid import cells_of

ROOT = Path(__file__).parents[1]
REAL_NETWORK = {  # every part of it, for the preset tiny of leo_cdn
    "shells": "53:24/6@6000,80:18/3@5000",
    "pop_count": 2,
    "gateways_at_pops": True,
    "fibre_stretch": 1.7,
    "radio_ms": 5,
    "feeder_ms": 11,
    "pop_cache_items": 40,
    "downlink_gbps": 3,
}


def world_of(scenario, preset="tiny", seed=0, **settings):
    world = satcache_env.task(scenario, preset, **settings).world()
    world.reset(seed)
    return world


def random_actions(contract, rng):
    agents = len(contract.agents)
    if contract.action == "choice":
        return rng.integers(contract.candidates, size=agents)
    if contract.action == "weights":
        return rng.random((agents, len(contract.weight_names)), np.float32) * 2 - 1
    return rng.random((agents, contract.candidates), np.float32)


def run(scenario, policy, preset="tiny", seed=0, **settings):
    """The metrics of one episode."""
    return rollout(*prepare(satcache_env.task(scenario, preset, **settings), policy), seed)


def occupancy(world):
    """Space used and allowed in each cache, counted from what serves requests."""
    if world.contract.scenario in ("leo_routing", "uav_relief"):
        return world.held(np.arange(world.contract.items)).sum(axis=0), world.config.capacity_items
    items = np.arange(world.contract.items)
    if world.contract.scenario == "leo_cdn":
        items = items[world.caches.holders.any(axis=1)]
        return world.sizes(items) @ world.held(items), 8 * world.config.capacity_items
    used = np.rint(world.sizes(items)[:, None] * world.held(items)).sum(axis=0)
    return used, world.capacity if world.contract.action == "shares" else world.caches.capacity


def contents(folder):
    """Every file below a folder, hidden ones too, but for the locks of output folders."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def results_of_scores(tables):
    """A sweep over tasks whose policies have these `gap_closed`, each [run, task]. Each task has a scale of its own."""
    tasks = {f"task{number}": number for number in range(len(next(iter(tables.values()))[0]))}
    rows = []
    for task, number in tasks.items():
        runs = {name: np.array(table)[:, number] for name, table in tables.items()} | {"lru": [0], "bound": [1]}
        for name, scores in runs.items():
            for training_seed, score in enumerate(scores):
                row = {"scenario": "soc_video", "preset": "tiny", "policy": name, "knows": "local", "seed": 0}
                row |= {"requests": 1, "hit_ratio": 0.5, "delay_ms": 100 * (number + 1) - 7 * (number + 2) * score}
                rows.append(
                    row | {"learns_from": "", "training_seed": training_seed if len(scores) > 1 else None, "task": task}
                )
    about = {"scenario": "soc_video", "preset": "tiny", "objective": "delay_ms", "reference": "lru"}
    plan = {"training_seeds": min((len(table) for table in tables.values() if len(table) > 1), default=1)}
    run = {"seeds": [0], "axes": ["task"], "tasks": dict.fromkeys(tasks, about), "file": plan, "compared": list(tables)}
    return SweepResults(rows, about | run)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(*sheets):
    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def tarred(members):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return data.getvalue()


def read_sweep(path):
    """A sweep's file and its cells, none of which has run."""
    return cells_of(read_file(path), path)


def world_settings(policy, contract):
    return resolve(policy, contract).world_settings(contract)
