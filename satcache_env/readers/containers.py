"""A file's bytes, out of whatever holds them: compression, a zip or tar archive, or an xlsx workbook."""

import bz2
import gzip
import lzma
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.version import version_of
from satcache_env.readers import limits, tar
from satcache_env.readers.workbooks import sheet_as_csv

BLOCK_BYTES = 1 << 22
PASSED_BYTES = 32 << 20  # of a tar archive, in search of further files, when only the start of one is wanted
_NOT_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.|readme|licen[cs]e|notice|copying)|\.(md|pdf|html?|png|jpg|sh|pl|py)$|/$"
)


def _zstd(file: Any) -> Any:
    import pyarrow

    return pyarrow.input_stream(file, "zstd")


_PACKINGS: tuple[tuple[bytes, Callable[[Any], Any]], ...] = (
    (rb"\x1f\x8b", gzip.open),
    (rb"\xfd7zXZ\0", lzma.open),
    (rb"BZh\d1AY&SY", bz2.open),
    (rb"\x28\xb5\x2f\xfd", _zstd),
)


def read_bytes(path: Path, limit: int, member: str = "") -> bytes:
    """The whole of `read_blocks`."""
    return b"".join(read_blocks(path, limit, member, whole=True))


def read_blocks(
    path: Path, limit: int, member: str = "", whole: bool = False, start_only: bool = False
) -> Generator[bytes, None, None]:
    """The file's content, unpacked as its first bytes say. A workbook comes out as CSV.

    `member` is a pattern for the name of the file to take from an archive of several. With `whole`, a file that is not
    packed is one block. With `start_only`, the caller will stop early, and the limit is on what it has taken.
    """
    try:
        if not start_only:
            limits.check_size(path, path.stat().st_size, limit)
        with path.open("rb") as file:
            if (magic := file.peek(10)).startswith(b"\xd0\xcf\x11\xe0"):
                raise SatCacheError(f"{path} is an old or encrypted workbook; save the sheet as xlsx or CSV")
            if magic.startswith((b"PK\3\4", b"PK\5\6")):
                blocks = _from_zip(path, file, limit, member, start_only)
            elif _is_tar(path):
                blocks = _from_tar(path, limit, member, start_only)
            else:
                blocks = _unpacked(file, whole)
            size = 0
            for block in blocks:
                size += len(block)
                limits.check_size(path, size, limit)
                yield block
    except tarfile.TarError as error:
        raise SatCacheError(f"{path} is not a sound tar archive ({error}); fetch it again") from None
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise SatCacheError(f"{path} is not a sound zip archive or workbook ({error}); fetch it again") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SatCacheError(f"cannot read {path}: {cause}; check the file, or fetch it again") from None


def _opener(file: Any) -> Callable[[Any], Any] | None:
    return next((opener for mark, opener in _PACKINGS if re.match(mark, file.peek(10))), None)


def _unpacked(file: Any, whole: bool = False) -> Iterator[bytes]:
    opener = _opener(file)
    with opener(file) if opener else file as stream:
        while block := stream.read(-1 if whole and not opener else BLOCK_BYTES):
            yield block


@contextmanager
def _decompressed(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        opener = _opener(file)
        with opener(file) if opener else file as stream:
            yield stream


def _is_tar(path: Path) -> bool:
    with _decompressed(path) as stream:
        return tar.is_tar(stream.read(tarfile.BLOCKSIZE))


def _from_zip(path: Path, file: Any, limit: int, member: str, start_only: bool) -> Iterator[bytes]:
    with zipfile.ZipFile(file) as archive:
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise SatCacheError(f"{path} has a password; unpack it first")
        if "xl/workbook.xml" in archive.namelist():  # zipfile never gives more of a member than the size that it states
            limits.check_size(path, sum(info.file_size for info in archive.infolist()), limit)
            yield from sheet_as_csv(path, file, BLOCK_BYTES)
            return
        name = _choose(path, [name for name in archive.namelist() if not _NOT_DATA.search(name)], member)
        if not start_only:
            limits.check_size(path, archive.getinfo(name).file_size, limit)
        with archive.open(name) as inner:
            yield from _member(path, name, inner)


def _from_tar(path: Path, limit: int, member: str, start_only: bool) -> Iterator[bytes]:
    names, complete = _names_in_tar(path, version_of(path), None if start_only else limit)
    name = _choose(path, list(names), member)
    if not complete:
        message = f"{path}: {name} was read, and any files behind {names[-1]} were not looked at"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    with _decompressed(path) as stream:
        for found, inner in tar.members(path, stream, None):
            if found.name == name:
                yield from _member(path, name, inner)
                return


@lru_cache(maxsize=4)
def _names_in_tar(path: Path, version: tuple[int, ...], limit: int | None) -> tuple[tuple[str, ...], bool]:
    """Those of its data, and whether they are all. With no limit, the search ends at a file that is slow to pass."""
    names = []
    with _decompressed(path) as stream:
        for found, _ in tar.members(path, stream, limit):
            is_data = not _NOT_DATA.search(found.name.removeprefix("./"))
            if is_data:
                names.append(found.name)
            if limit is None and found.offset_data + found.size > PASSED_BYTES:
                if is_data:
                    return tuple(names), False
                limits.check_size(path, found.offset_data + found.size, limits.TABLE_BYTES)
    return tuple(names), True


def _member(path: Path, name: str, inner: Any) -> Iterator[bytes]:
    for number, block in enumerate(_unpacked(inner)):
        if number == 0 and (block.startswith(b"PK\3\4") or tar.is_tar(block)):
            raise SatCacheError(f"{path} holds another archive or a workbook, {name}; unpack it first")
        yield block


def _choose(path: Path, names: list[str], member: str) -> str:
    if len(names) == 1:
        return names[0]
    fitting = [name for name in names if member and re.search(member, PurePosixPath(name).name, re.IGNORECASE)]
    if len(fitting) != 1:
        listed = ", ".join(fitting or names)[:200] or "no data"
        raise SatCacheError(f"{path} holds {listed}; unpack it, and name the file that you mean")
    message = f"{path} holds {len(names)} files, of which {fitting[0]} was read; unpack it to use another"
    warnings.warn(message, SatCacheWarning, stacklevel=2)
    return fitting[0]
