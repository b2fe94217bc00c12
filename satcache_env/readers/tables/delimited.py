"""Delimited text as columns of text. A clean file takes one pass of pyarrow's reader; the rest is for the others."""

import re
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.readers.limits import LINE_BYTES
from satcache_env.readers.tables.layout import HEAD_LINES, ONE_COLUMN, W3C_FIELDS, Layout, is_blank


def check_lines(path: Path, data: bytes, before: int = 0) -> None:
    """Refuse a line that is over the limit. `before` is how many lines precede these."""
    start = 0
    while len(data) - start > LINE_BYTES:
        if (end := data.rfind(b"\n", start, start + LINE_BYTES + 1)) < 0:
            line = before + data.count(b"\n", 0, start) + 1
            raise SatCacheError(
                f"{path}, line {line}: longer than the limit of {LINE_BYTES >> 20} MiB; give one row a line"
            )
        start = end + 1


def head_lines(path: Path, data: bytes) -> list[str]:
    """The first lines, after checking the length of all."""
    check_lines(path, data)
    lines = data[: 4 * LINE_BYTES].split(b"\n", HEAD_LINES)
    return [line.decode(errors="ignore") for line in lines[: -1 if len(data) > 4 * LINE_BYTES else HEAD_LINES]]


def is_row(line: str, layout: Layout) -> bool:
    """Whether a line below the header holds data."""
    comment = (
        line.lstrip().startswith("#")
        and len(layout.names) > 1
        and line.count(layout.separator) != len(layout.names) - 1
    )
    return not comment and not (is_blank(line) if layout.separator != ONE_COLUMN else not line.strip(' \t"'))


def _start_of_rows(data: bytes, layout: Layout) -> int:
    offset = 0
    for _ in range(layout.start):
        offset = data.find(b"\n", offset) + 1 or len(data)
    return offset


def end_of_rows(data: bytes, layout: Layout, count: int) -> int | None:
    """Where the first so many rows end, if there are that many."""
    start = _start_of_rows(data, layout)
    while start < len(data):
        stop = data.find(b"\n", start + LINE_BYTES) + 1 or len(data)
        piece = np.frombuffer(data, np.uint8, stop - start, start)
        ends = np.append(np.flatnonzero(piece[:-1] == ord("\n")) + 1, len(piece))
        begins = np.append(0, ends[:-1])
        after_quote = np.minimum(begins + (piece[begins] == ord('"')), len(piece) - 1)
        rows = ~np.isin(piece[after_quote], list(b'\n\t #,;|"'))
        for line in np.flatnonzero(~rows & (ends - begins > 1)):  # the few whose first character does not tell
            rows[line] = is_row(piece[begins[line] : ends[line]].tobytes().decode().rstrip("\n"), layout)
        if np.count_nonzero(rows) >= count:
            return start + int(ends[rows][count - 1])
        count -= int(np.count_nonzero(rows))
        start = stop
    return None


def read_columns(path: Path, data: bytes, layout: Layout) -> dict[str, pa.ChunkedArray]:
    """Each role's cells, trimmed. Empty rows and comments are left out."""
    offset = _start_of_rows(data, layout)
    separator = layout.separator
    if W3C_FIELDS.encode() in data[:offset]:
        _require_same_fields(path, data)
    body: bytes | memoryview = memoryview(data)[offset:]
    if not re.search(rb"\S", body):
        raise SatCacheError(f"{path} has no rows of data")
    if separator == "::":
        body = bytes(body).replace(b"::", ONE_COLUMN.encode())
        separator = ONE_COLUMN
    elif separator == " ":
        body = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", body)
    quoted = data.find(b'"', offset) >= 0
    if quoted and separator != " " and f'{separator} "'.encode() in data:
        body = re.sub(re.escape(separator).encode() + rb' +"', f'{separator}"'.encode(), body)
    untidy = quoted or any(data.find(mark, offset) >= 0 for mark in {b" ", b"\t"} - {separator.encode()})

    def parse(places: list[int]) -> dict[int, pa.ChunkedArray]:
        try:
            cells = _parse(path, body, separator, layout, places, quoted and layout.separator != "::")
        except SatCacheError as error:
            if not quoted or separator != "\t":
                raise
            try:  # between tabs, as in GeoNames, a quote may be plain text
                cells = _parse(path, body, separator, layout, places, False)
            except SatCacheError:
                raise error from None
        return {place: _tidy(path, column) if untidy else column for place, column in zip(places, cells, strict=True)}

    cells = parse(sorted(set(layout.places.values())))
    if pc.min(pc.binary_length(cells[next(iter(layout.places.values()))])).as_py() == 0:
        cells = parse(list(range(len(layout.names))))
        filled = pc.not_equal(pc.binary_join_element_wise(*cells.values(), ""), "")
        cells = {place: column.filter(filled) for place, column in cells.items()}
    return {role: cells[place] for role, place in layout.places.items()}


def _require_same_fields(path: Path, data: bytes) -> None:
    first, *others = re.finditer(re.escape(W3C_FIELDS).encode() + rb".*", data)
    for other in others:
        if other[0].split() != first[0].split():
            line = data.count(b"\n", 0, other.start()) + 1
            raise SatCacheError(f"{path}, line {line}: the log's fields change here; split the file at this line")


def _parse(
    path: Path, body: bytes | memoryview, separator: str, layout: Layout, places: list[int], quoted: bool
) -> list[pa.ChunkedArray]:
    names = [str(place) for place in range(len(layout.names))]
    faults = []
    comments = []

    def ragged(row: pyarrow.csv.InvalidRow) -> str:
        if is_blank(row.text) or row.text.lstrip().startswith("#"):
            comments.extend([row.text] * (not is_blank(row.text)))
            return "skip"
        faults.append(row)
        return "error"

    def attempt(threads: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.py_buffer(body if body[-1:] == b"\n" else bytes(body) + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=threads, block_size=4 * LINE_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=quoted and '"', invalid_row_handler=ragged, ignore_empty_lines=threads
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[place] for place in places],
            ),
        )

    try:
        try:
            table = attempt(threads=True)
        except pa.ArrowInvalid:
            faults.clear()
            table = attempt(threads=False)  # again, in order, to learn the line
    except pa.ArrowInvalid as error:
        if not faults:
            raise SatCacheError(
                f"{path} is not a table ({' '.join(str(error).split())[:150]}); check its quotes"
            ) from None
        raise SatCacheError(
            f"{path}, line {layout.start + faults[0].number}: {faults[0].actual_columns} column(s) where {len(names)} "
            "are expected; mend or remove the line"
        ) from None
    if comments:
        warnings.warn(f"{path}: skipped {len(comments)} comment line(s)", SatCacheWarning, stacklevel=2)
    if quoted and _swallowed_lines(body, table.num_rows + len(comments)):
        lines = enumerate(bytes(body).split(b"\n"), layout.start + 1)
        if number := next((number for number, line in lines if _opens_quote(line, separator)), None):
            raise SatCacheError(f"{path}, line {number}: a quote is not closed on its line; mend it")
    return table.columns


def _swallowed_lines(body: bytes | memoryview, rows: int) -> bool:
    return sum(1 for _ in re.finditer(rb"[^\n]+", body)) > rows or bytes(body[-LINE_BYTES:]).count(b'"') % 2 == 1


def _opens_quote(line: bytes, separator: str) -> bool:
    return line.count(b'"') % 2 == 1 and (line.startswith(b'"') or f'{separator}"'.encode() in line)


def _tidy(path: Path, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without spaces and quotes around a cell, or the ="007" by which spreadsheets keep a number as text."""
    column = pc.ascii_trim(column, " \t")
    if pc.any(pc.ends_with(column, '"')).as_py():
        column = pc.replace_substring_regex(column, r'^=?"(.*)"$', r"\1")
    return column
