"""XML, within the limits."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from satcache_env.errors import SatCacheError
from satcache_env.readers.limits import NESTING, too_deep

_FED_CHARACTERS = 1 << 16
_OPENING = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z_][\w.-]*(:[\w.-]+)?[\s>/])")


def is_xml(head: str) -> bool:
    """A list of ids in angle brackets is not."""
    return bool(_OPENING.match(head) and re.search(r"<\?xml|</|/>|>\s*<.*>\s*<|xmlns", head))


def parse_xml(path: Path, text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise SatCacheError(f"{path} defines XML entities, which can expand without limit; remove them")
    parser: Any = ElementTree.XMLPullParser(("start", "end"))
    text = text.strip()
    depth = 0
    try:
        for start in range(0, len(text), _FED_CHARACTERS):
            parser.feed(text[start : start + _FED_CHARACTERS])
            for event, element in parser.read_events():  # noqa: B007
                depth += 1 if event == "start" else -1
                if depth > NESTING:
                    raise too_deep(path)
        parser.close()
    except ElementTree.ParseError as error:
        raise SatCacheError(f"{path} is not valid XML ({error}); mend it, or fetch the file again") from None
    return [element, *(last for _, last in parser.read_events())][-1]  # the root ends last


def local_name(tag: str) -> str:
    """Without its namespace."""
    return tag.rpartition("}")[2]
