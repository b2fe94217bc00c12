"""Binary tables: Parquet and libCacheSim's oracleGeneral."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import TABLE_BYTES, TooLarge
from satcache_env.readers.tables.nested import Source, joined

_ORACLE = np.dtype([("time", "<u4"), ("obj_id", "<u8"), ("size", "<u4"), ("next_access", "<i8")])
ORACLE_BYTES = _ORACLE.itemsize


def binary_form(path: Path, data: bytes) -> str | None:
    if data[:4] == b"PAR1" and b"\0" in data[:10_000]:
        return "Parquet"
    rows = np.frombuffer(data, _ORACLE, min(len(data) // _ORACLE.itemsize, 100))
    following = rows["next_access"]
    sound = ((following >= -2) & (following < 2**40)) | (following == np.iinfo(np.int64).max)
    if b"\0" in data[:1000] and (
        "oraclegeneral" in path.name.lower() or (len(rows) and sound.all() and following.any())
    ):
        return "oracleGeneral"
    return None


def oracle_general(path: Path, data: bytes) -> Source:
    if len(data) % _ORACLE.itemsize:
        raise SatCacheError(
            f"{path} ends within a record of {_ORACLE.itemsize} bytes, so it is cut off; fetch it again"
        )
    rows = np.frombuffer(data, _ORACLE)
    return ["time", "obj_id", "size"], lambda name: pa.chunked_array([np.ascontiguousarray(rows[name])])


def parquet(path: Path, source: bytes | Path, rows: int | None = None) -> Source:
    """Of its first so many rows, if `rows` is given. A field within another is named by both, as request.uri."""
    import pyarrow.parquet

    def damaged(error: Exception) -> SatCacheError:
        return SatCacheError(f"{path} is not sound Parquet ({' '.join(str(error).split())[:150]}); write it again")

    try:
        stream = pa.py_buffer(source) if isinstance(source, bytes) else source
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20 if rows else 0, pre_buffer=False)
        about = file.metadata
        tops = {inner: field.name for field in file.schema_arrow for inner in _names_within(field)}
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    taken = min(rows or about.num_rows, about.num_rows)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    if max(unpacked * taken / max(about.num_rows, 1), 16 * taken) > TABLE_BYTES:
        raise TooLarge(f"{path} holds more than the limit of {TABLE_BYTES >> 20:,} MiB", "make a smaller file")

    def column(name: str) -> pa.ChunkedArray:
        try:
            table = file.read([tops[name]]) if taken == about.num_rows else _first_rows(file, tops[name], taken)
            while any(pa.types.is_struct(field.type) for field in table.schema):
                table = table.flatten()
            own = [other for other in table.column_names if other == name or other.startswith(f"{name}.")]
            return joined([_as_text(table.column(other)).fill_null("") for other in own])
        except (pa.ArrowException, OSError, ValueError) as error:
            raise damaged(error) from None

    return [name for field in file.schema_arrow for name in _names_within(field)], column


def _names_within(field: pa.Field) -> list[str]:
    inner = field.flatten() if pa.types.is_struct(field.type) else []
    return [field.name, *(name for one in inner for name in _names_within(one))]


def _first_rows(file: Any, name: str, count: int) -> pa.Table:
    batches = []
    missing = count
    for batch in file.iter_batches(min(count, 1 << 18), columns=[name]):
        batches.append(batch.slice(0, missing))
        missing -= len(batches[-1])
        if not missing:
            break
    return pa.Table.from_batches(batches)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Bytes that are not text, such as hashes and UUIDs, are spelled in hexadecimal."""
    if isinstance(column.type, pa.BaseExtensionType):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        encoded = column.cast(pa.binary()).combine_chunks().dictionary_encode()
        spelled = pa.array([value.hex() for value in encoded.dictionary.to_pylist()], pa.string())
        return pa.chunked_array([spelled.take(encoded.indices)])
