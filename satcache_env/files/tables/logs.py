"""Text whose lines follow a pattern, such as a server's log. It is read block by block, to spare memory."""

import codecs
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.containers import read_blocks
from satcache_env.files.limits import TABLE_BYTES
from satcache_env.files.tables.delimited import check_lines
from satcache_env.files.tables.layout import HEAD_LINES
from satcache_env.files.tables.table import Table
from satcache_env.files.text import encoding_of

MOST_ODD = 0.1  # the share of lines that may fail to follow the pattern
_LOG_TIME = r"^\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}$"


def first_lines(path: Path, member: str) -> list[str]:
    """Enough to tell a layout by, without empty lines and comments."""
    with warnings.catch_warnings(action="ignore"), closing(read_blocks(path, TABLE_BYTES, member)) as blocks:  # type: ignore[type-var]
        head = next(blocks, b"")[: 1 << 16]
    lines = head.decode(encoding_of(head), "replace").lstrip("\ufeff").splitlines()
    lines = [line.strip() for line in lines[: -1 if len(head) == 1 << 16 else None]]
    return [line for line in lines if line.strip(',;"') and not line.startswith("#")][:HEAD_LINES]


def read_log(path: Path, pattern: str, form: str, member: str) -> Table:
    """The pattern's named groups are the roles. Lines that do not follow it are left out, with a warning."""
    chunks: dict[str, list[pa.Array]] = {role: [] for role in re.compile(pattern).groupindex}
    kept, lines, odd, first_odd, encoding = [], 0, 0, 0, "utf-8"
    for encoding, data in _whole_lines(path, member):  # noqa: B007
        check_lines(path, data, lines)
        text = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([data], pa.string()), "\n").values)
        found = pc.extract_regex(text, f"^(?:{pattern})$")
        valid = found.is_valid().to_numpy(zero_copy_only=False)
        others = np.flatnonzero(~valid)
        others = others[pc.match_substring_regex(text.take(others), '[^,;"]').to_numpy(zero_copy_only=False)]
        odd, first_odd = odd + len(others), first_odd or (lines + int(others[0]) + 1 if len(others) else 0)
        kept.append((lines + np.flatnonzero(valid)).astype(np.uint32))
        lines += len(text)
        for role, column in chunks.items():
            cells = found.field(role).filter(valid)
            column.append(_as_seconds(cells) if role == "time" else cells)
    rows = sum(map(len, kept))
    if not rows or odd > max(MOST_ODD * rows, 3):
        problem = f"{odd:,} of {odd + rows:,} lines are not of the layout {form}"
        raise SatCacheError(f"{path}, line {first_odd or 1}: {problem}; mend them, or choose another trace_format")
    if odd:
        message = f"{path}: skipped {odd:,} line(s) that are not of the layout {form}; the first is line {first_odd}"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    columns = {role: pa.chunked_array([one for one in column if len(one)]) for role, column in chunks.items()}
    names = {role: str(place) for place, role in enumerate(chunks, 1)}
    return Table(path, "text", encoding, columns, names, [], lambda: itertools.count(1), np.concatenate(kept))


def _whole_lines(path: Path, member: str) -> Iterator[tuple[str, bytes]]:
    """The encoding, and some lines as UTF-8. A byte that is not text is spelled out, so that ids stay distinct."""
    blocks, rest = read_blocks(path, TABLE_BYTES, member), ""
    encoding = encoding_of(first := next(blocks, b""))
    for block in codecs.iterdecode(itertools.chain([first], blocks), encoding, "backslashreplace"):
        text = rest + block.replace("\ufeff", "").replace("\xa0", " ")
        body = text.rstrip("\r")  # its "\n" may be in the next block
        if "\r" in body:
            text = re.sub("\r+\n|\r", "\n", body) + text[len(body) :]
        lines, ended, rest = text.rpartition("\n")
        if ended:
            yield encoding, lines.encode()
        if len(rest) > len(block) > 1 << 20:  # so long a line is refused
            break
    yield encoding, rest.removesuffix("\x1a").encode()


def _as_seconds(times: pa.Array) -> pa.Array:
    """Web servers' times, which would be slow to read as spelled dates. Any others stay as they are."""
    if not len(times) or not re.match(_LOG_TIME, times[0].as_py()):
        return times
    encoded = times.dictionary_encode()
    moments = pc.strptime(encoded.dictionary, "%d/%b/%Y:%H:%M:%S %z", "s", error_is_null=True)
    return pc.coalesce(moments.cast(pa.int64()).cast(pa.string()), encoded.dictionary).take(encoded.indices)
