"""Which rows of a log are requests for content, and what they ask for."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import MOST_REQUESTS
from satcache_env.readers.tables.table import Table
from satcache_env.readers.tables.values import read_numbers
from satcache_env.readers.traces.byte_ranges import with_ranges_apart
from satcache_env.readers.traces.formats import FORMATS

_READS = "^(get|gets|get_lease|read)$"
_WRITES = "^(set|set_lease|add|put|delete|replace|cas|write|post|incr|decr)$"
_STATUS = r"^(\w+/)?{}(\.0+| .*)?$"  # as in 200, TCP_MISS/200, 200.0 and 200 OK
_NO_STATUS = r"^((\w+/)?0+|-|)$"
_TOTAL = r"(?i)^((grand )?totals?|sum|合计|总计):?$"
_PADDING = r'[\s"]'  # around the comma between a host and its disk


def as_requests(table: Table, layout: str | None) -> Table:
    """With one row for each request, or for `count` of them."""
    table = _without_a_total(table)
    table = _only_users_own(table, layout)
    table = _with_request_lines_split(table)
    table = _with_missing_sizes(table)
    _warn_of_expiry(table)
    table = _only_reads(table)
    table = _only_delivered(table.without("ttl", "number"))
    if "count" in table.columns:
        table = table.leaving_out(read_numbers(table, "count", 0, 1e9) <= 0, "have a count of 0", "requests")
    if layout == "squid":
        table = _with_stripped_queries_apart(table)
    if layout == "nginx" and table.names["item"].lower() in ("uri", "document_uri"):
        table.warn("nginx's uri is the path after rewrites, which may merge different pages; log request_uri instead")
    if "run" in table.columns:
        table = _with_each_block(table)
    if "query" in table.columns and pc.any(pc.match_substring_regex(table.columns["query"].unique(), "[^-]")).as_py():
        table.warn(f"requests that differ only in {table.names['query']!r} count as one item")
    partial = _matches(table.columns["status"], _STATUS.format("206")) if "status" in table.columns else None
    return _with_hosts(with_ranges_apart(table.without("query"), partial))


def _matches(column: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    """For a column of few different cells."""
    kinds = column.unique()
    return pc.is_in(column, kinds.filter(pc.match_substring_regex(kinds, pattern)))


def _without_a_total(table: Table) -> Table:
    """A last row that a spreadsheet has added. One with no item is refused later, as any such row is."""
    items = table.columns["item"]
    labelled = any(re.match(_TOTAL, column[-1].as_py()) for column in table.columns.values())
    if not labelled or not items[-1].as_py() or pc.index(items, items[-1]).as_py() < len(items) - 1:
        return table
    return table.leaving_out(np.arange(len(items)) == len(items) - 1, "are totals", "requests")


def _only_users_own(table: Table, layout: str | None) -> Table:
    for role, pattern in FORMATS[layout].users_own.items() if layout else ():
        if role in table.columns:
            others = pc.invert(_matches(table.columns[role], f"(?i)^({pattern})$"))
            table = table.leaving_out(others, f"are no user's request by their {table.names[role]}", "requests")
    return table


def _warn_of_expiry(table: Table) -> None:
    if "ttl" in table.columns and not pc.all(_matches(table.columns["ttl"], r"^(0|-1?|)$")).as_py():
        table.warn("its TTLs are ignored, as items never expire here, so a read after the expiry may count as a hit")


def _with_request_lines_split(table: Table) -> Table:
    """nginx's $request, as in "GET /a HTTP/1.1", is an operation and an item."""
    items = table.columns["item"]
    if table.names["item"].lower() != "request" or not pc.any(pc.match_substring(items[:100], " HTTP/")).as_py():
        return table
    operations = pc.replace_substring_regex(items, " .*", "")
    return table.with_columns(op=operations, item=pc.replace_substring_regex(items, r"^\S+ | HTTP/\S*$", ""))


def _with_missing_sizes(table: Table) -> Table:
    """Servers write - for no bytes. Meta's CDN writes -1 where it knows only the size of the response."""
    if "size" not in table.columns:
        return table
    sizes = table.columns["size"]
    if "response size" in table.columns:
        unknown = pc.equal(sizes, "-1")
        if not pc.any(unknown).as_py():
            return table.without("response size")
        table.warn(f"{pc.sum(unknown).as_py():,} row(s) have a size of -1, and take {table.names['response size']!r}")
        sizes = pc.if_else(unknown, pc.replace_substring(table.columns["response size"], "-1", "0"), sizes)
    if "status" in table.columns and pc.index(sizes, "-").as_py() >= 0:
        sizes = pc.if_else(pc.equal(sizes, "-"), "0", sizes)
    return table.with_columns(size=sizes)


def _only_reads(table: Table) -> Table:
    """Where a column names known operations, only reads are requests."""
    if "op" not in table.columns:
        return table
    kinds = table.columns["op"].unique()
    words = pc.utf8_lower(kinds)
    if not pc.any(pc.match_substring_regex(words, f"{_READS}|{_WRITES}")).as_py():
        return table.without("op")
    reads = pc.is_in(table.columns["op"], kinds.filter(pc.match_substring_regex(words, _READS)))
    if "size" in table.columns and "status" not in table.columns:  # a web server's POST gives no item's size
        table = _with_sizes_of_writes(table, reads)
    return table.leaving_out(pc.invert(reads), "are operations other than a read", "requests")


def _with_sizes_of_writes(table: Table, reads: pa.ChunkedArray) -> Table:
    """A key-value store logs a miss with size 0. The write that follows it has the item's size."""
    items = table.columns["item"]
    sizes = table.columns["size"]
    missed = pc.and_(reads, pc.is_in(sizes, pa.array(["0", ""])))
    if not pc.any(missed).as_py():
        return table
    writes = pa.table({"item": items, "size": sizes}).filter(pc.invert(reads))
    writes = writes.filter(pc.match_substring_regex(writes["size"], r"^\d{1,15}$"))
    writes = writes.set_column(1, "size", writes["size"].cast(pa.int64()))
    largest = writes.group_by("item").aggregate([("size", "max")])
    written = largest["size_max"].cast(pa.string()).take(pc.index_in(items, largest["item"].combine_chunks()))
    return table.with_columns(size=pc.if_else(missed, pc.coalesce(written, sizes), sizes))


def _only_delivered(table: Table) -> Table:
    """A response of 400 and above delivers no content. A column that mostly holds other things is no status."""
    if "status" not in table.columns:
        return table
    codes = table.columns["status"]
    delivered = _matches(codes, _STATUS.format(r"[1-3]\d\d"))
    failed = _matches(codes, _STATUS.format(r"[45]\d\d"))
    odd = pc.invert(pc.or_(pc.or_(delivered, failed), _matches(codes, _NO_STATUS)))
    is_named_so = re.search(r"(?i)status|http|response.?code|^\d|%", table.names["status"])
    has_200 = pc.any(_matches(codes, _STATUS.format("20[06]"))).as_py()
    if 2 * pc.sum(odd).as_py() >= len(codes) or not (is_named_so or has_200):
        return table.without("status")
    table = table.leaving_out(odd, "have a status that HTTP does not know", "requests")
    return table.leaving_out(failed.filter(pc.invert(odd)), "have a status of 400 or above", "requests")


def _with_each_block(table: Table) -> Table:
    runs = read_numbers(table, "run", 1, MOST_REQUESTS).astype(np.int64)
    if runs.sum() > MOST_REQUESTS:
        raise SatCacheError(f"{table.path} counts more than the limit of {MOST_REQUESTS:,} requests; set trace_limit")
    rows = np.repeat(np.arange(len(runs)), runs)
    within_run = np.arange(len(rows)) - (runs.cumsum() - runs)[rows]
    blocks = table.columns["item"].cast(pa.int64()).to_numpy()[rows] + within_run
    return replace(table, columns={"item": pa.chunked_array([blocks]).cast(pa.string())}, lines=None, kept=None)


def _with_stripped_queries_apart(table: Table) -> Table:
    """Squid cuts an address behind its question mark. To merge those requests would make hits of misses."""
    items = table.columns["item"]
    stripped = pc.ends_with(items, "?")
    if not pc.any(stripped).as_py():
        return table
    table.warn(
        f"Squid has stripped the query from {pc.sum(stripped).as_py():,} request(s), and each counts as an item of "
        "its own; its setting strip_query_terms off keeps them"
    )
    numbers = pa.array(np.arange(1, len(items) + 1)).cast(pa.string())
    return table.with_columns(item=pc.if_else(stripped, pc.binary_join_element_wise(items, numbers, "#"), items))


def _with_hosts(table: Table) -> Table:
    """The same path on two hosts, or offset on two disks, is two items."""
    if "host" not in table.columns:
        return table
    hosts = pc.utf8_lower(table.columns["host"])
    distinct = hosts.unique()
    if pc.any(pc.match_substring_regex(distinct, _PADDING)).as_py():
        hosts = pc.replace_substring_regex(hosts, _PADDING, "")
        distinct = hosts.unique()
    if len(distinct) == 1:
        return table
    items = table.columns["item"]
    paths = pc.binary_join_element_wise(hosts, pc.replace_substring_regex(items, "^/", "", max_replacements=1), "/")
    return table.with_columns(item=paths)
