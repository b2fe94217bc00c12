"""Text whose lines follow a pattern, such as a server's log. It is read block by block, to spare memory."""

import codecs
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers import limits
from satcache_env.readers.containers import read_blocks
from satcache_env.readers.start import HEAD_BYTES, first_bytes, roughly_decoded
from satcache_env.readers.tables.delimited import check_lines
from satcache_env.readers.tables.layout import HEAD_LINES
from satcache_env.readers.tables.table import Table
from satcache_env.readers.text import encoding_of

MOST_ODD = 0.1  # the share of lines that may fail to follow the pattern
_LOG_TIME = r"^\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}$"


def first_lines(path: Path, member: str, start_only: bool = False) -> list[str]:
    """Enough to tell a layout by, without empty lines and comments."""
    head = first_bytes(path, member, start_only)
    lines = roughly_decoded(head).splitlines()
    lines = [line.strip() for line in lines[: -1 if len(head) == HEAD_BYTES else None]]
    return [line for line in lines if line.strip(',;"') and not line.startswith("#")][:HEAD_LINES]


def read_log(path: Path, pattern: str, form: str, member: str, heading: str = "", most: int | None = None) -> Table:
    """The pattern's named groups are the roles. Lines that do not follow it are left out, with a warning.

    `heading` is the pattern of a line whose one group holds for the rows below it. No more than `most` rows are read.
    """
    headed = list(re.compile(heading).groupindex)
    chunks: dict[str, list[pa.Array]] = {role: [] for role in [*re.compile(pattern).groupindex, *headed]}
    kept: list[Array] = []
    lines = odd = first_odd = 0
    last_heading = pa.array([""])
    for encoding, data in _whole_lines(path, member, most is not None):  # noqa: B007
        check_lines(path, data, lines)
        text = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([data], pa.string()), "\n").values)
        found = pc.extract_regex(text, f"^(?:{pattern})$")
        valid = found.is_valid().to_numpy(zero_copy_only=False)
        missing = None if most is None else most - sum(map(len, kept))
        is_enough = missing is not None and np.count_nonzero(valid) >= missing
        if missing and is_enough:
            valid = valid[: np.flatnonzero(valid)[missing - 1] + 1]
            text = text[: len(valid)]
        cells = {field.name: found.field(field.name)[: len(valid)] for field in found.type}
        others = np.flatnonzero(~valid)
        if heading:
            headings = pc.extract_regex(text, f"^(?:{heading})$").flatten()[0]
            others = others[headings.take(others).is_null().to_numpy(zero_copy_only=False)]
            cells[headed[0]] = pc.fill_null_forward(pa.concat_arrays([last_heading, headings]))[1:]
            last_heading = cells[headed[0]][-1:]
        others = others[pc.match_substring_regex(text.take(others), '[^,;"]').to_numpy(zero_copy_only=False)]
        if len(others) and not odd:
            first_odd = lines + int(others[0]) + 1
        odd += len(others)
        kept.append((lines + np.flatnonzero(valid)).astype(np.uint32))
        lines += len(text)
        for role, column in chunks.items():
            own = cells[role].filter(pa.array(valid))
            column.append(_as_seconds(own) if role == "time" else own)
        if is_enough:
            break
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


def _whole_lines(path: Path, member: str, start_only: bool) -> Iterator[tuple[str, bytes]]:
    """The encoding, and some lines as UTF-8. A byte that is not text is spelled out, so that ids stay distinct."""
    blocks = read_blocks(path, limits.TABLE_BYTES, member, start_only=start_only)
    rest = ""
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
    days = pc.utf8_slice_codeunits(encoded.dictionary, 0, len("01/Jan/2026"))
    spelled_back = pc.strftime(pc.strptime(days, "%d/%b/%Y", "s", error_is_null=True), "%d")
    is_real = pc.equal(spelled_back, pc.utf8_slice_codeunits(days, 0, 2))  # Arrow would make March of 31 February
    moments = pc.if_else(is_real, moments, None)
    return pc.coalesce(moments.cast(pa.int64()).cast(pa.string()), encoded.dictionary).take(encoded.indices)
