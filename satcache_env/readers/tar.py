"""The files of a tar archive. It has no index, so it is read as a stream, and every byte counts towards the limits."""

import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from satcache_env.errors import SatCacheError
from satcache_env.readers import limits

_BUFFER_BYTES = 1 << 16


def is_tar(head: bytes) -> bool:
    """Whether these first bytes are a member's header, by its checksum."""
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return False
    return True


class _Metered:
    """A stream that gives no more than it is allowed to. tarfile would hold a header of any stated size in memory."""

    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self.path = path
        self.stream = stream
        self.given = 0
        self.allowed = limits.LINE_BYTES

    def read(self, size: int) -> bytes:
        if self.given > self.allowed:
            raise SatCacheError(
                f"{self.path} has a header over the limit of {limits.LINE_BYTES >> 20} MiB; pack it again"
            )
        data = self.stream.read(size)
        self.given += len(data)
        return data


def members(path: Path, stream: IO[bytes], limit: int | None) -> Iterator[tuple[tarfile.TarInfo, Any]]:
    """Each regular file, with a stream that holds until the next is asked for.

    The stated sizes are checked against `limit` before anything is unpacked. None leaves sizes to the caller.
    """
    metered: Any = _Metered(path, stream)
    stated = 0
    try:
        with tarfile.open(fileobj=metered, mode="r|", bufsize=_BUFFER_BYTES) as archive:
            for number, member in enumerate(archive, 1):
                if number > limits.MEMBERS:
                    raise SatCacheError(
                        f"{path} holds more than the limit of {limits.MEMBERS:,} files; unpack it first"
                    )
                if member.size < 0:
                    raise tarfile.ReadError("a file's size is negative")
                stated = max(stated, member.offset_data) + member.size
                if limit is not None:
                    limits.check_size(path, stated, limit)
                metered.allowed = stated + limits.LINE_BYTES
                if member.isfile():
                    yield member, archive.extractfile(member)
    except RecursionError:
        raise limits.too_deep(path) from None
    stream.read(limits.LINE_BYTES)  # to the end of the compressed stream, where its checksum is
