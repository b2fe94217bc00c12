"""The one place where a user's file becomes text: encodings and line endings."""

import codecs
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from satcache_env.core.settings import existing_file
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.containers import read_bytes, version_of

_MARKS = (  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    if encoding != "utf-8" or not data.isascii():
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise SatCacheError(f"{path} starts as {encoding} but does not go on so; save it as UTF-8") from None
            text, encoding = _legacy(data.removeprefix(codecs.BOM_UTF8))
            warnings.warn(f"{path} is not UTF-8; it was read as {encoding}", SatCacheWarning, stacklevel=2)
        data = text.replace("\ufeff", "").replace("\xa0", " ").encode()
    if b"\0" in data:
        raise SatCacheError(f"{path} is not a text file; save it as plain text or CSV")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), encoding


def encoding_of(data: bytes) -> str:
    """As far as the first bytes tell."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data[:1000])


def _unmarked(head: bytes) -> str:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _legacy(data: bytes) -> tuple[str, str]:
    """GB18030 if it gives common Chinese characters. Else Latin-1, in which ids in any code page stay distinct."""
    with suppress(UnicodeDecodeError):
        text = data.decode("gb18030")
        foreign = "".join(found[0] for found in islice(re.finditer(r"[^\0-\x7f]", text), 10_000))
        if len(foreign.encode("gb2312", "ignore")) >= 1.6 * len(foreign):
            return text, "GB18030"
    return data.decode("latin-1"), "Latin-1"
