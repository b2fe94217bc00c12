"""An episode's steps, agents, cities and requests as Parquet files, which are written in batches as it runs."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from satcache_env import Array, Outcomes, SatCacheError, World
from satcache_env.core.outcomes import Causes, CityTable, Located
from satcache_env.provenance import replacing
from satcache_eval.rollout import Watcher

FORMAT_VERSION = 3
BATCH_ROWS = 1 << 17
CITY_METRICS = ("hit_ratio", "delay_ms", "local_hit_ratio", "pop_hit_ratio", "unreachable_share")
_TOTALS = {"requests": pa.int64(), "hit_ratio": pa.float64(), "delay_ms": pa.float64(), "reward": pa.float64()}
_COLUMNS = {
    "steps": {"step": pa.int64(), "warmup": pa.bool_(), **_TOTALS},
    "agents": {"agent": pa.string(), **_TOTALS},
    "cities": {
        **{"city": pa.string(), "country": pa.string(), "latitude": pa.float64(), "longitude": pa.float64()},
        **{"requests": pa.int64(), **dict.fromkeys(CITY_METRICS, pa.float64())},
    },
    "requests": {
        **{"step": pa.int64(), "agent": pa.string(), "item": pa.int64(), "served_from": pa.string()},
        **{"hit": pa.float64(), "delay_ms": pa.float64()},
    },
}
SCHEMAS = {
    kind: pa.schema({"policy": pa.string(), "seed": pa.int64(), **columns}, {"format_version": str(FORMAT_VERSION)})
    for kind, columns in _COLUMNS.items()
}
_LOCATED = pa.schema({"city": pa.string(), "country": pa.string(), "size": pa.float64()})  # where users live in cities
_CAUSES = pa.schema({f"{cause}_ms": pa.float64() for cause in Causes._fields})  # where the world has them
_TYPES = {field.name: field for schema in (*SCHEMAS.values(), _LOCATED, _CAUSES) for field in schema}


class CityTotals:
    """Each city's requests so far, and the sums from which its `CITY_METRICS` follow."""

    def __init__(self, table: CityTable) -> None:
        self.table = table
        self.requests = np.zeros(len(table.name), np.int64)
        self.sums = np.zeros((len(CITY_METRICS), len(table.name)))

    def add(self, served: Outcomes, located: Located) -> None:
        self.requests += np.bincount(located.city, minlength=len(self.requests))
        by_request = served.hit, served.delay_ms, located.local_hit, located.pop_hit, located.unreachable
        for sums, values in zip(self.sums, by_request, strict=True):
            sums += np.bincount(located.city, values, len(sums))

    def labels(self, cities: Array) -> tuple[pa.Array, pa.Array]:
        """Their names and countries."""
        countries = pa.array(self.table.country, mask=self.table.country == "")
        return pa.array(self.table.name).take(cities), countries.take(cities)

    def columns(self) -> tuple[Any, ...]:
        """Of cities.parquet, for the cities that made a request."""
        asking = np.flatnonzero(self.requests)
        means = self.sums[:, asking] / self.requests[asking]
        return *self.labels(asking), *self.table.places_deg[asking].T, self.requests[asking], *means


class Recorder(Watcher):
    """All but the steps leave out the warm-up, as the metrics do."""

    def __init__(self, paths: Mapping[str, Path], world: World, policy: str, seed: int) -> None:
        table = world.unwrapped.city_table
        self.cities = CityTotals(table) if table and paths.keys() & {"cities", "requests"} else None
        self.schemas = dict(SCHEMAS)
        if self.cities:
            self.schemas["requests"] = pa.unify_schemas([SCHEMAS["requests"], _LOCATED])
        if world.unwrapped.has_causes:
            self.schemas["requests"] = pa.unify_schemas([self.schemas["requests"], _CAUSES])
        self.writers = {kind: pq.ParquetWriter(path, self.schemas[kind]) for kind, path in paths.items()}
        self.world = world.unwrapped
        self.policy = policy.encode(errors="backslashreplace").decode()
        self.seed = seed
        self.by_agent = np.zeros((4, len(world.contract.agents) + 1))  # the first column is for requests with no agent
        self.steps: list[tuple[Any, ...]] = []
        self.waiting: list[tuple[Array, ...]] = []
        self.rows = 0

    def after_step(self, rewards: Array) -> None:
        served: Outcomes = self.world.outcomes()
        step = self.world.cycle
        count = len(served.item)
        if "steps" in self.writers:
            means = (float(values.sum()) / count if count else None for values in (served.hit, served.delay_ms))
            self.steps.append((step, not served.measured, count, *means, float(rewards.mean())))
        if "agents" in self.writers and served.measured:
            for totals, values in zip(self.by_agent, (None, served.hit, served.delay_ms), strict=False):
                totals += np.bincount(served.agent + 1, values, len(totals))
            self.by_agent[3, 1:] += rewards
        where: tuple[Array, ...] = ()
        if self.cities and served.measured:
            located = self.world.located_requests()
            where = located.city, located.size_gb
            self.cities.add(served, located)
        if "requests" in self.writers and served.measured:
            causes = self.world.causes() if self.world.has_causes else ()
            self.waiting.append((np.full(count, step), *served[:5], *where, *causes))
            self.rows += count
        if max(self.rows, len(self.steps)) >= BATCH_ROWS:
            self._flush()

    def _flush(self) -> None:
        if self.steps:
            self._write("steps", zip(*self.steps, strict=True))
        if self.waiting:
            step, agent, item, source, hit, delay_ms, *more = map(np.concatenate, zip(*self.waiting, strict=True))
            agents = pa.array([None, *self.world.contract.agents]).take(agent + 1)
            columns = [step, agents, item, pa.array(self.world.source_names).take(source), hit, delay_ms]
            if self.cities:
                columns += self.cities.labels(more.pop(0))
            self._write("requests", [*columns, *more])
        self.steps = []
        self.waiting = []
        self.rows = 0

    def _write(self, kind: str, columns: Iterable[Any]) -> None:
        arrays = [pa.array(column, from_pandas=True) for column in columns]
        labels = [pa.repeat(value, len(arrays[0])) for value in (self.policy, self.seed)]
        schema = self.schemas[kind]
        self.writers[kind].write_table(pa.table([*labels, *arrays], schema.names).cast(schema))

    def close(self) -> None:
        self._flush()
        if "agents" in self.writers:
            first = int(not self.by_agent[0, 0])
            requests, hits, delay_ms, rewards = self.by_agent[:, first:]
            means = np.array([hits, delay_ms]) / np.where(requests > 0, requests, np.nan)
            self._write("agents", ([None, *self.world.contract.agents][first:], requests, *means, rewards))
        if self.cities and "cities" in self.writers:
            self._write("cities", self.cities.columns())
        for writer in self.writers.values():
            writer.close()


def join(parts: Mapping[str, Sequence[Path]], folder: Path) -> None:
    """The episodes' files of each kind as one, a batch at a time."""
    with replacing(*(folder / f"{kind}.parquet" for kind in parts)) as partials:
        for partial, paths in zip(partials, parts.values(), strict=True):
            schema = pq.read_schema(paths[0])
            repeating = [field.name for field in schema if not pa.types.is_list(field.type)]
            with pq.ParquetWriter(partial, schema, compression="zstd", use_dictionary=repeating) as writer:
                for path in paths:
                    for batch in batches(path):
                        writer.write_table(batch)
                    path.unlink()


def batches(path: Path, columns: list[str] | None = None, newest: int = FORMAT_VERSION) -> Iterable[pa.Table]:
    """A recorded file's rows, in the batches in which they were written."""
    try:
        with pq.ParquetFile(path) as file:
            if int((file.schema_arrow.metadata or {}).get(b"format_version", 1)) > newest:
                raise SatCacheError(f"{path} has a later format than this release reads; upgrade SatCache")
            if missing := [name for name in columns or () if name not in file.schema_arrow.names]:
                raise SatCacheError(f"{path} has no column {missing[0]}; benchmark again with --record {path.stem}")
            for group in range(file.num_row_groups):
                batch = file.read_row_group(group, columns, use_threads=False)
                yield batch.cast(pa.schema(_TYPES.get(field.name, field) for field in batch.schema))
    except SatCacheError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise SatCacheError(f"{path} is damaged ({' '.join(str(error).split())[:120]}); restore it") from None
