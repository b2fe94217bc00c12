"""The one place where a user's file becomes text: compression, encodings and line endings."""

import codecs
import gzip
import lzma
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

from satcache_env.core.settings import existing_file
from satcache_env.errors import SatCacheError, SatCacheWarning

MAX_BYTES = 4 << 30  # after decompression

_MARKS = (  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


Content = TypeVar("Content")


def remembered(reader: Callable[..., Content]) -> Callable[..., Content]:
    """Read each version of a file once in a process, and repeat its warnings at every use."""

    @lru_cache(maxsize=2)
    def once(version: tuple[int, int], path: Path, *options: Any) -> tuple[Content, list[Warning | str]]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            return reader(path, *options), [warning.message for warning in caught or ()]

    @wraps(reader)
    def read(path: str | Path, *options: Any) -> Content:
        path = existing_file(Path(path))
        content, notes = once((path.stat().st_mtime_ns, path.stat().st_size), path, *options)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return content

    return read


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if its first bytes say that it is gzip or xz."""
    try:
        with path.open("rb") as file:
            magic = file.read(6)
        opener = gzip.open if magic[:2] == b"\x1f\x8b" else lzma.open if magic == b"\xfd7zXZ\0" else open
        blocks, size = [], 0
        with opener(path, "rb") as file:
            while block := file.read(1 << 24):
                blocks.append(block)
                size += len(block)
                if size > MAX_BYTES:
                    raise SatCacheError(f"{path} holds more than the limit of {MAX_BYTES >> 30} GiB; use a part of it")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise SatCacheError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return b"".join(blocks)


def read_text(path: Path) -> str:
    """The file as text, with "\\n" for every line ending and no byte-order mark."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:1000])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise SatCacheError(f"{path} starts as {encoding} but does not go on so; save it as UTF-8") from None
        text = data.decode("latin-1")  # one character a byte, so ids in any code page stay distinct
        warnings.warn(f"{path} is not UTF-8; it was read as Latin-1", SatCacheWarning, stacklevel=2)
    if "\0" in text:
        raise SatCacheError(f"{path} is not a text file; save it as plain text or CSV")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unmarked(head: bytes) -> str:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
