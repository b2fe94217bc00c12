"""A sheet of an xlsx workbook as CSV."""

import csv
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from satcache_env.errors import SatCacheError, SatCacheWarning

EXCEL_DIGITS = 15  # it makes zeros of any further ones


def sheet_as_csv(path: Path, file: Any, block_bytes: int) -> Iterator[bytes]:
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
            width, rounded = _survey(sheet)
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            for row in _rows(sheet):
                cells = [_as_text(value, column in rounded) for column, value in enumerate(row)]
                writer.writerow(cells + [""] * (width - len(row)))
                if text.tell() > block_bytes:
                    yield text.getvalue().encode()
                    text.truncate(text.seek(0))
            yield text.getvalue().encode()
    except (ValueError, KeyError, TypeError, IndexError, SyntaxError) as error:  # the last is how XML parsers fail
        if isinstance(error, SatCacheError):
            raise
        cause = " ".join(str(error).split())[:120]
        raise SatCacheError(f"{path} is not a sound workbook ({cause}); save it again, or as CSV") from None


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > 1 << 20:
            raise ValueError("it has more rows than a sheet can")
        values = list(row)
        while values and values[-1] in (None, ""):
            values.pop()
        yield values


def _survey(sheet: Any) -> tuple[int, set[int]]:
    """The sheet's width, and the columns in which every long number has been rounded as Excel does it."""
    width = 0
    rounded: dict[int, bool] = {}
    for row in _rows(sheet):
        width = max(width, len(row))
        for column, value in enumerate(row):
            if _is_long(value):
                rounded[column] = rounded.get(column, True) and value % 10 == 0
    return width, {column for column in rounded if rounded[column]}


def _is_long(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) >= 10**EXCEL_DIGITS


def _as_text(value: Any, rounded: bool) -> str:
    """A number that has lost digits gets an exponent, which is how readers notice that."""
    if _is_long(value) and abs(value) >= 2**53:
        return f"{value:.5E}"
    if _is_long(value) and rounded:
        return f"{value:.{EXCEL_DIGITS - 1}E}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
