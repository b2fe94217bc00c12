"""Tables whose rows carry their own structure: JSON Lines, Parquet and libCacheSim's oracleGeneral."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from satcache_env.errors import SatCacheError
from satcache_env.files.limits import NESTING, TABLE_BYTES, check_nesting, too_deep

Source = tuple[list[str], Callable[[str], Any]]  # the columns' names, and a way to get one as an Arrow array

_ORACLE = np.dtype([("time", "<u4"), ("obj_id", "<u8"), ("size", "<u4"), ("next_access", "<i8")])
_AS_TEXT = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)  # so that no long id is rounded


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


def parquet(path: Path, data: bytes) -> Source:
    import pyarrow.parquet

    def damaged(error: Exception) -> SatCacheError:
        return SatCacheError(f"{path} is not sound Parquet ({' '.join(str(error).split())[:150]}); write it again")

    try:
        file = pyarrow.parquet.ParquetFile(pa.py_buffer(data))
        about, names = file.metadata, file.schema_arrow.names
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    if max(unpacked, 16 * about.num_rows) > TABLE_BYTES:
        raise SatCacheError(f"{path} holds more than the limit of {TABLE_BYTES >> 20:,} MiB; use a part of it")

    def column(name: str) -> pa.ChunkedArray:
        try:
            return file.read([name]).column(0).cast(pa.string())
        except (pa.ArrowException, OSError, ValueError) as error:
            raise damaged(error) from None

    return names, column


def json_lines(path: Path, data: bytes) -> Source:
    """One object a line, or one array of objects."""
    text, columns, count = data.decode(), dict[str, list[str]](), 0
    whole = text.lstrip().startswith("[")
    for number, line in enumerate([text] if whole else text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            content = _AS_TEXT.decode(line)
        except RecursionError:
            raise too_deep(path) from None
        except json.JSONDecodeError as error:
            raise SatCacheError(f"{path}, line {number + error.lineno - 1}: not JSON ({error.msg}); mend it") from None
        if line.count("{") + line.count("[") > NESTING:
            check_nesting(path, content)
        for record in content if whole else [content]:
            if not isinstance(record, dict):
                raise SatCacheError(f'{path}, line {number}: each request must be an object, such as {{"item": 7}}')
            for key, value in record.items():
                cells = columns.setdefault(key, [])
                cells += [""] * (count - len(cells))
                cells.append(value.strip() if isinstance(value, str) else "" if value is None else json.dumps(value))
            count += 1

    def column(name: str) -> pa.ChunkedArray:
        cells = columns[name] + [""] * (count - len(columns[name]))
        return pa.chunked_array(
            [[cell if cell.isascii() else cell.encode(errors="backslashreplace").decode() for cell in cells]],
            pa.string(),
        )

    return list(columns), column
