"""The start of a file, for telling its form and for reading only its first rows."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import lru_cache
from pathlib import Path

from satcache_env.files.version import version_of
from satcache_env.readers import limits
from satcache_env.readers.containers import read_blocks
from satcache_env.readers.text import as_utf8, encoding_of

HEAD_BYTES = 1 << 16


def first_bytes(path: Path, member: str, start_only: bool) -> bytes:
    """Up to `HEAD_BYTES` of the content. Its warnings are left to the reader of the rest."""
    return _first_bytes(path, version_of(path), member, start_only)


@lru_cache(maxsize=4)
def _first_bytes(path: Path, version: tuple[int, ...], member: str, start_only: bool) -> bytes:
    blocks = read_blocks(path, limits.TABLE_BYTES, member, start_only=start_only)
    with warnings.catch_warnings(action="ignore"), closing(blocks):
        return next(blocks, b"")[:HEAD_BYTES]


def roughly_decoded(head: bytes) -> str:
    return head.decode(encoding_of(head), "replace").lstrip("\ufeff")


def start_bytes(path: Path, member: str, count: int) -> bytes:
    data = bytearray()
    with closing(read_blocks(path, limits.TABLE_BYTES, member, start_only=True)) as blocks:
        for block in blocks:
            data += block[: count - len(data)]
            if len(data) == count:
                break
    return bytes(data)


def growing_starts(path: Path, member: str, count: int, marks: bytes = b"\n\r") -> Iterator[tuple[bytes, str, bool]]:
    """As `as_utf8` gives it, a start of the file with `count` of one of the marks, and whether it is the whole file.

    Each further one is twice as long. It ends behind a mark, and so by default at the end of a line.
    """
    data = bytearray()
    seen = 0
    given = 0
    with closing(read_blocks(path, limits.TABLE_BYTES, member, start_only=True)) as blocks:
        for block in blocks:
            data += block
            found = max(block.count(mark) if mark in block else 0 for mark in marks)
            seen += found
            if not found and len(block) > 2 * limits.LINE_BYTES:
                count = seen  # the reader will refuse so long a line
            if seen >= count and len(data) >= max(2 * given, HEAD_BYTES):
                yield *_cut(path, data, marks if found else b""), False
                given = len(data)
    yield *as_utf8(path, bytes(data)), True


def _cut(path: Path, data: bytearray, marks: bytes) -> tuple[bytes, str]:
    """Behind the last mark, so that no character is cut in two."""
    encoding = encoding_of(bytes(data[:1000]))
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    narrow = data.decode(encoding, "ignore").encode() if is_wide else data
    end = max((narrow.rfind(mark) + 1 for mark in marks), default=len(narrow))
    text, found = as_utf8(path, bytes(memoryview(narrow)[:end]))
    return text, encoding if is_wide else found
