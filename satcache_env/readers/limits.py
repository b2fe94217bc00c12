"""Limits on input, set well above real use, so that what is past them is refused quickly and by name."""

import json
from pathlib import Path
from typing import Any

from satcache_env.errors import SatCacheError

TABLE_BYTES = 4 << 30  # after decompression, as are the next four
JSON_MAP_BYTES = 256 << 20  # of a table of places
XML_MAP_BYTES = 128 << 20
ORBIT_BYTES = 256 << 20
SETTINGS_BYTES = 1 << 20
EXPANSION = 500  # how many times larger a compressed file may grow, once it is past `FREE_BYTES`
FREE_BYTES = 128 << 20
LINE_BYTES = 1 << 20  # in a table
MOST_REQUESTS = TABLE_BYTES // 16  # where a row of a trace may stand for many
NESTING = 32  # in JSON, XML, YAML and TOML
XML_PARTS = 3_000_000  # elements and attributes, in a table
MEMBERS = 20_000  # of a tar archive


class TooLarge(SatCacheError):
    """`problem` is the message without its advice, for a caller that has better advice."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(f"{problem}; {advice}" if advice else problem)
        self.problem = problem


def check_size(path: Path, size: int, limit: int) -> None:
    """`size` is that of the file's content, or of as much as has been unpacked."""
    if size > limit:
        raise TooLarge(f"{path} holds more than the limit of {limit >> 20:,} MiB for its kind", "make a smaller file")
    if size > max(FREE_BYTES, EXPANSION * path.stat().st_size):
        raise SatCacheError(
            f"{path} grows past the limit of {EXPANSION} times its size; if it is sound, unpack it first"
        )


def too_deep(path: object) -> SatCacheError:
    return SatCacheError(f"{path} nests deeper than the limit of {NESTING} levels; flatten it")


def check_nesting(path: object, value: object) -> None:
    level = [value]
    for _ in range(NESTING + 1):
        holders = {id(one): one for one in level if isinstance(one, dict | list)}.values()  # YAML can share them
        if not holders:
            return
        level = [inner for one in holders for inner in (one.values() if isinstance(one, dict) else one)]
    raise too_deep(path)


def parse_json(path: object, text: str) -> Any:
    try:
        content = json.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise SatCacheError(f"{path} is not valid JSON ({error}); mend it, or fetch the file again") from None
    check_nesting(path, content)
    return content
