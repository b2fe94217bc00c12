"""The one place where a user's file becomes text: encodings and line endings."""

import codecs
import warnings
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import chardet

from satcache_env.core.settings import existing_file
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.version import version_of
from satcache_env.readers.containers import read_bytes

ENCODINGS = ("ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030", "cp1252", "iso-8859-1")
SAMPLE_BYTES = 1 << 16  # all that need be looked at, where no byte is above 127
Content = TypeVar("Content")


def remembered(reader: Callable[..., Content], kept: int = 2) -> Callable[..., Content]:
    """Read each version of a file once in a process, and repeat its warnings at every use."""

    @lru_cache(maxsize=kept)
    def once(version: tuple[int, ...], path: Path, *options: Any) -> tuple[Content, list[Warning | str]]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            return reader(path, *options), [warning.message for warning in caught or ()]

    @wraps(reader)
    def read(path: str | Path, *options: Any) -> Content:
        path = existing_file(Path(path))
        content, notes = once(version_of(path), path, *options)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return content

    return read


def read_text(path: Path, limit: int, member: str = "") -> str:
    return as_utf8(path, read_bytes(path, limit, member))[0].decode()


def as_utf8(path: Path, data: bytes) -> tuple[bytes, str]:
    """UTF-8 with "\\n" for every line ending, plain spaces and no byte-order mark; and the encoding that it was in."""
    encoding = encoding_of(data)
    if not encoding.startswith("utf"):
        warnings.warn(f"{path} is not UTF-8; it was read as {encoding}", SatCacheWarning, stacklevel=2)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).replace("\ufeff", "").replace("\xa0", " ").encode()
        except UnicodeDecodeError:
            raise SatCacheError(f"{path} is not a text file in one encoding; save it as UTF-8") from None
    if b"\0" in data:
        raise SatCacheError(f"{path} is not a text file; save it as plain text or CSV")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), encoding


def encoding_of(data: bytes) -> str:
    found = chardet.detect(data, include_encodings=ENCODINGS, max_bytes=SAMPLE_BYTES if data.isascii() else len(data))
    return codecs.lookup(found["encoding"] or "ascii").name.replace("ascii", "utf-8")
