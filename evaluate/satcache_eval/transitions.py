"""transitions.parquet: observations, actions and rewards for offline learning. It is written and read as a stream.

A row is one agent at one step. An episode's rows are in the order of its steps, with the same agents in each. Its last
rows hold the final observations, and have no action or reward.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from satcache_env import Array, SatCacheError, World
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import count_of, typed_path
from satcache_env.files.staging import recover
from satcache_eval.rollout import Watcher
from satcache_eval.runner.recording import batches

FORMAT_VERSION = 1
FILE = "transitions.parquet"
BATCH_BYTES = 8 << 20
SCHEMA = pa.schema(
    {
        "policy": pa.string(),
        "seed": pa.int64(),
        "step": pa.int64(),  # how many steps had been taken when the agent saw this
        "agent": pa.string(),
        "agent_index": pa.int64(),
        "active": pa.bool_(),
        "features": pa.string(),  # the names of an observation's columns, parted by commas
        "chooses": pa.bool_(),  # whether the action is the index of one candidate
        "observation": pa.list_(pa.float32()),
        "action": pa.list_(pa.float32()),
        "reward": pa.float64(),
    },
    {"format_version": str(FORMAT_VERSION)},
)


class Transitions(NamedTuple):
    """A batch from one episode, in the order of its steps and then of its agents.

    Attributes:
        observations: float32 [row, C, D].
        actions: float32 scores [row, C] or compact weights [row, feature], or int64 choices [row].
        rewards: [row].
        next_observations: What the same agent saw after the step.
        truncations: [row], whether the step was the episode's last. No episode terminates.
        active: [row]; where it is false, the agent had nothing to decide, and its action was ignored.
        steps: [row], counting from 0.
        agents: [row], as places in `possible_agents`.
        policy: The name of its row in the results.
        seed: The episode's.
        feature_names: The D columns of an observation.
    """

    observations: Array
    actions: Array
    rewards: Array
    next_observations: Array
    truncations: Array
    active: Array
    steps: Array
    agents: Array
    policy: str
    seed: int
    feature_names: tuple[str, ...]


class _Step(NamedTuple):
    """The recorded agents' rows in one step."""

    step: int
    agents: Array
    active: Array
    observations: Array
    actions: Array | None = None
    rewards: Array | None = None


def recorded_agents(agents: int, share: float, seed: int) -> Array:
    """At least one. They are drawn anew for each seed, and are the same for every policy."""
    order = np.random.default_rng(derived_seed("recording", seed)).permutation(agents)
    return np.sort(order[: max(round(share * agents), 1)])


class TransitionRecorder(Watcher):
    def __init__(self, path: Path, world: World, policy: str, seed: int, share: float) -> None:
        plain = [name for name in SCHEMA.names if name not in ("observation", "action", "reward")]
        self.writer = pq.ParquetWriter(path, SCHEMA, compression="zstd", use_dictionary=plain)
        self.world = world
        self.policy = policy.encode(errors="backslashreplace").decode()
        self.seed = seed
        self.agents = recorded_agents(len(world.contract.agents), share, seed)
        self.waiting: list[_Step] = []

    def after_reset(self) -> None:
        self._look()

    def _look(self) -> None:
        world = self.world
        active = world.infos["active"][self.agents] > 0 if "active" in world.infos else np.ones(len(self.agents), bool)
        self.seen = _Step(world.cycle, self.agents, active, world.observations[self.agents])

    def after_step(self, rewards: Array) -> None:
        actions = self.world.last_actions[self.agents]
        self.waiting.append(self.seen._replace(actions=actions, rewards=rewards[self.agents]))
        self._look()
        if self.world.done or len(self.waiting) * self.seen.observations.nbytes >= BATCH_BYTES:
            self._write(self.waiting)
            self.waiting = []
        if self.world.done:
            self._write([self.seen])

    def close(self) -> None:
        self.writer.close()

    def _write(self, steps: list[_Step]) -> None:
        contract = self.world.contract
        _, agents, active, observations, actions, rewards = zip(*steps, strict=True)
        index = np.concatenate(agents)
        count = len(index)
        ended = steps[0].actions is None
        columns = {
            "policy": pa.repeat(self.policy, count),
            "seed": pa.repeat(self.seed, count),
            "step": np.repeat([one.step for one in steps], len(self.agents)),
            "agent": pa.array(contract.agents).take(index),
            "agent_index": index,
            "active": np.concatenate(active),
            "features": pa.repeat(",".join(contract.feature_names), count),
            "chooses": pa.repeat(contract.action == "choice", count),
            "observation": _as_lists(np.concatenate(observations)),
            "action": pa.nulls(count, pa.list_(pa.float32())) if ended else _as_lists(np.concatenate(actions)),
            "reward": pa.nulls(count, pa.float64()) if ended else np.concatenate(rewards).astype(float),
        }
        self.writer.write_table(pa.table(columns, SCHEMA))


def _as_lists(rows: Array) -> pa.Array:
    values = np.ascontiguousarray(rows, np.float32).ravel()
    return pa.ListArray.from_arrays(np.arange(len(rows) + 1, dtype=np.int32) * (len(values) // len(rows)), values)


def read_transitions(
    path: str | Path, batch_size: int = 4096, *, policy: str | None = None, seed: int | None = None
) -> Iterator[Transitions]:
    """Read what `benchmark` recorded as "transitions", without holding more than a batch in memory.

    Args:
        path: The benchmark's folder, or its transitions.parquet.
        batch_size: The rows in a batch. The last of an episode may have fewer.
        policy: Only this policy's episodes; by default all.
        seed: Only the episodes with this seed; by default all.

    Returns:
        The batches, in the order in which they were recorded.
    """
    batch_size = count_of("batch_size", batch_size, most=10**9)
    file = typed_path(path)
    if file.is_dir():
        recover(file)
        file /= FILE
    if not file.is_file():
        raise SatCacheError(f"{file} does not exist; benchmark with --record transitions")
    return _read(file, batch_size, policy, seed)


def _read(file: Path, batch_size: int, policy: str | None, seed: int | None) -> Iterator[Transitions]:
    def episode_of(table: pa.Table) -> tuple[str, int, str]:
        return table["policy"][0].as_py(), table["seed"][0].as_py(), table["features"][0].as_py()

    found = False
    for (name, number, features), tables in groupby(_whole_steps(file), episode_of):
        if policy in (None, name) and seed in (None, number):
            found = True
            names = tuple(features.split(","))
            try:
                steps = (_as_step(table, len(names)) for table in tables)
                for arrays in _in_batches(_paired(steps), batch_size):
                    yield Transitions._make([*arrays, name, number, names])
            except SatCacheError:
                raise
            except (ValueError, TypeError) as error:
                raise SatCacheError(f"{file} is damaged or was edited ({error}); restore it") from None
    if not found:
        asked = " and ".join(
            f"{key} {value!r}" for key, value in (("policy", policy), ("seed", seed)) if value is not None
        )
        raise SatCacheError(f"{file} has no episode{asked and ' with '}{asked}; run.json lists those that it has")


def _whole_steps(file: Path) -> Iterator[pa.Table]:
    """The rows of each step, however the file groups them."""
    begun = SCHEMA.empty_table()
    for batch in batches(file, SCHEMA.names, FORMAT_VERSION):
        table = pa.concat_tables([begun, batch.cast(SCHEMA)])
        steps = table["step"].to_numpy()
        *starts, last = 0, *np.flatnonzero(np.diff(steps)) + 1
        yield from (table[start:end] for start, end in pairwise([*starts, last]))
        begun = table[last:]
    if len(begun):
        yield begun


def _as_step(table: pa.Table, features: int) -> _Step:
    def rows_of(name: str) -> Array:
        return table[name].combine_chunks().flatten().to_numpy().reshape(len(table), -1)

    columns = [table["agent_index"].to_numpy(), table["active"].to_numpy()]
    columns.append(rows_of("observation").reshape(len(table), -1, features))
    if not table["action"].null_count:
        actions = rows_of("action")
        columns += [
            actions[:, 0].astype(np.int64) if table["chooses"][0].as_py() else actions,
            table["reward"].to_numpy(),
        ]
    return _Step(table["step"][0].as_py(), *columns)


def _paired(steps: Iterator[_Step]) -> Iterator[list[Array]]:
    """For each step, the arrays of `Transitions`."""
    for now, later in pairwise(steps):
        if later.step != now.step + 1 or not np.array_equal(now.agents, later.agents):
            raise ValueError(f"the rows after step {now.step} are not those of the next")
        if now.actions is None or now.rewards is None:
            raise ValueError(f"step {now.step} has no actions")
        count = len(now.agents)
        outcome = [now.rewards, later.observations, np.full(count, later.actions is None)]
        yield [now.observations, now.actions, *outcome, now.active, np.full(count, now.step), now.agents]


def _in_batches(parts: Iterator[list[Array]], size: int) -> Iterator[list[Array]]:
    waiting: list[list[Array]] = []
    rows = 0
    for part in parts:
        waiting.append(part)
        rows += len(part[0])
        if rows >= size:
            joined = [np.concatenate(column) for column in zip(*waiting, strict=True)]
            whole = rows - rows % size
            yield from ([column[start : start + size] for column in joined] for start in range(0, whole, size))
            waiting = [[column[whole:] for column in joined]]
            rows -= whole
    if rows:
        yield [np.concatenate(column) for column in zip(*waiting, strict=True)]
