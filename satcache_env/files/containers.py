"""A file's bytes, out of whatever holds them: compression, a zip archive or an xlsx workbook."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files import limits

BLOCK_BYTES = 1 << 22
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


def read_blocks(path: Path, limit: int, member: str = "", whole: bool = False) -> Iterator[bytes]:
    """The file's content, unpacked as its first bytes say. A workbook comes out as CSV.

    `member` is a pattern for the name of the file to take from an archive of several. With `whole`, a file that is not
    packed is one block.
    """
    try:
        size, packed = 0, path.stat().st_size
        _check_size(path, packed, limit)
        with path.open("rb") as file:
            if (magic := file.peek(10)).startswith(b"\xd0\xcf\x11\xe0"):
                raise SatCacheError(f"{path} is an old or encrypted workbook; save the sheet as xlsx or CSV")
            zipped = magic.startswith((b"PK\3\4", b"PK\5\6"))
            for block in _from_zip(path, file, limit, member) if zipped else _unpacked(file, whole):
                _check_size(path, size := size + len(block), limit)
                yield block
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise SatCacheError(f"{path} is not a sound zip archive or workbook ({error}); fetch it again") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SatCacheError(f"cannot read {path}: {cause}; check the file, or fetch it again") from None


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise SatCacheError(f"{path} holds more than the limit of {limit >> 20:,} MiB for its kind; use a part of it")
    if size > max(limits.FREE_BYTES, limits.EXPANSION * path.stat().st_size):
        raise SatCacheError(
            f"{path} grows past the limit of {limits.EXPANSION} times its size; if it is sound, unpack it first"
        )


def _unpacked(file: Any, whole: bool = False) -> Iterator[bytes]:
    opener = next((opener for mark, opener in _PACKINGS if re.match(mark, file.peek(10))), None)
    with opener(file) if opener else file as stream:
        while block := stream.read(-1 if whole and not opener else BLOCK_BYTES):
            yield block


def _from_zip(path: Path, file: Any, limit: int, member: str) -> Iterator[bytes]:
    with zipfile.ZipFile(file) as archive:
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise SatCacheError(f"{path} has a password; unpack it first")
        if "xl/workbook.xml" in archive.namelist():  # zipfile never gives more of a member than the size that it states
            _check_size(path, sum(info.file_size for info in archive.infolist()), limit)
            yield from _sheet_as_csv(path, file)
            return
        name = _choose(path, [name for name in archive.namelist() if not _NOT_DATA.search(name)], member)
        _check_size(path, archive.getinfo(name).file_size, limit)
        with archive.open(name) as inner:
            if inner.peek(4).startswith(b"PK\3\4"):  # type: ignore[attr-defined]
                raise SatCacheError(f"{path} holds another archive or a workbook, {name}; unpack it first")
            yield from _unpacked(inner)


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


def _sheet_as_csv(path: Path, file: Any) -> Iterator[bytes]:
    """The first visible sheet that has content. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and any(_rows(sheet))]
        if len(sheets) > 1:
            message = f"{path} has {len(sheets)} sheets, of which the first, {sheets[0].title!r}, was read"
            warnings.warn(message, SatCacheWarning, stacklevel=2)
        for sheet in sheets[:1]:
            width, text = max(map(len, _rows(sheet))), io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            for row in _rows(sheet):
                writer.writerow(row + [""] * (width - len(row)))
                if text.tell() > BLOCK_BYTES:
                    yield text.getvalue().encode()
                    text.truncate(text.seek(0))
            yield text.getvalue().encode()
    except (ValueError, KeyError, TypeError, IndexError, SyntaxError) as error:  # the last is how XML parsers fail
        if isinstance(error, SatCacheError):
            raise
        cause = " ".join(str(error).split())[:120]
        raise SatCacheError(f"{path} is not a sound workbook ({cause}); save it again, or as CSV") from None


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > 1 << 20:
            raise ValueError("it has more rows than a sheet can")
        cells = [_as_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _as_text(value: Any) -> str:
    if isinstance(value, int | float) and abs(value) >= 2**53:
        return f"{value:.5E}"  # its digits are lost, and this is the form in which readers notice that
    return "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)
