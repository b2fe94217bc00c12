"""Demand from a user's function, which is replayed as a trace; and a table in memory as a trace file."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from satcache_env.errors import SatCacheError
from satcache_env.files.scratch import private_folder
from satcache_env.provenance import write_files
from satcache_env.readers import Trace
from satcache_env.shaping.registry import DEMANDS
from satcache_env.user_code import call


def generated_trace(name: str, requests: int, items: int, seed: int | None) -> Trace:
    """With no seed, a stand-in of the right size, for building a world. Items are numbered as in any trace."""
    asked = np.arange(requests) % items
    if seed is not None:
        rng = np.random.default_rng([seed, 1])
        asked = np.asarray(call(f"the demand {name}", DEMANDS[name], requests=requests, items=items, rng=rng))
        if asked.shape != (requests,) or asked.dtype.kind not in "iu" or not 0 <= asked.min() <= asked.max() < items:
            raise SatCacheError(f"the demand {name} must return {requests:,} whole numbers from 0 to {items - 1:,}")
    _, first, codes = np.unique(asked, return_index=True, return_inverse=True)
    numbered = np.argsort(np.argsort(first)).astype(np.int32)[codes]
    return Trace(numbered, pa.nulls(items), None, None, None, None, {"time_unit": None})


def as_file(table: Any) -> Path:
    """A pandas DataFrame or Arrow table as Parquet, named by its content, to be hashed and shared as files are."""
    try:
        sink = pa.BufferOutputStream()
        pyarrow.parquet.write_table(pa.table(table).replace_schema_metadata(), sink)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise ValueError(f"this table cannot be stored ({' '.join(str(error).split())[:150]})") from None
    content = sink.getvalue().to_pybytes()
    path = private_folder() / f"{hashlib.sha256(content).hexdigest()[:20]}.parquet"
    if not path.is_file() or path.read_bytes() != content:
        write_files({path: content})
    return path
