"""Different ranges of a file's bytes are different content, so each is an item."""

import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.readers.tables.table import Table

_RANGE = r"^\W*(?:bytes[= ])?(?P<first>\d{0,18})-(?P<last>\d{0,18})(?P<more>,[-\d, ]+)?(?:/\S+)?\W*$"


def with_ranges_apart(table: Table, partial: pa.ChunkedArray | None) -> Table:
    """`partial` marks the responses of 206, if statuses are known. With 200, a server has sent the whole file."""
    columns = table.columns
    if "range" not in columns:
        if partial is not None and (count := pc.sum(partial).as_py()):
            table.warn(
                f"{count:,} response(s) are parts of files, but no column says which, so each counts as its file"
            )
        return table.without("range_end")
    text = columns["range"]
    if "range_end" in columns:
        text = pc.binary_join_element_wise(text, pc.replace_substring(columns["range_end"], "-", ""), "-")
    text = pc.replace_substring_regex(text, r"\.0\b", "")  # of a column of floats
    if not pc.any(pc.match_substring_regex(text, r"\d-|-\d")).as_py():
        return table.without("range", "range_end")
    first, last, more = pc.extract_regex(text, _RANGE).flatten()
    span = pc.binary_join_element_wise(first, "-", last, more, "")
    is_part = pc.and_(span.is_valid(), pc.invert(pc.is_in(span, pa.array(["-", "0-"]))))
    if partial is not None:
        is_part = pc.and_(is_part, partial)
    if not (count := pc.sum(is_part).as_py()):
        return table
    table.warn(f"{count:,} request(s) are for a range of bytes, and each range is an item; columns=range=- joins them")
    named = pc.binary_join_element_wise(columns["item"], span, " bytes=")
    table = table.with_columns(item=pc.if_else(is_part, named, columns["item"]))
    if "size" not in columns:
        return table
    is_closed = pc.and_(is_part, pc.match_substring_regex(span, r"^\d+-\d+$").fill_null(False))
    first, last = (pc.if_else(is_closed, end, "0").cast(pa.int64()) for end in (first, last))
    lengths = pc.add(pc.subtract(last, first), 1).cast(pa.string())
    return table.with_columns(size=pc.if_else(pc.and_(is_closed, pc.less_equal(first, last)), lengths, columns["size"]))
