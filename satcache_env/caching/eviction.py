"""The interface of a cache that runs on every request, and the names that the setting `caching` takes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator

from satcache_env.errors import SatCacheError, unknown
from satcache_env.plugins import note_registration
from satcache_env.user_code import require_arguments

RESERVED = ("agent", "starcdn", "placement")  # the other values of `caching`
HOOKS = ("hit", "admit", "victim", "insert", "served_neighbour")
CACHING_MEANING = "agent follows the actions; an eviction algorithm's name runs it on every request instead"


class Request(NamedTuple):
    """One request, as the cache that receives it sees it.

    Attributes:
        item: Its id.
        size: A whole number, in the units of the cache's capacity.
        step: The steps that the episode has finished.
        from_neighbour: Whether another cache served it.
        writable: On a miss, whether the capacity, the write limit and any `admission` let the item be stored now.
        node: The number of the agent whose cache this is.
        token_share: The share of its bucket of tokens that is left. It is 0 in debt, and 1 with no write limit.
        delay_ms: What this miss adds to the delay of a hit, on idle links. For a hit it is 0.
        time_s: When the slot began, from the start of the episode.
    """

    item: int
    size: int
    step: int
    from_neighbour: bool
    writable: bool = True
    node: int = 0
    token_share: float = 1.0
    delay_ms: float = 0.0
    time_s: float = 0.0


class Eviction(ABC):
    """One cache's algorithm. Each cache gets an instance of its own, made afresh for each episode.

    The store enforces the capacity and the write limit, so an item that `admit` accepts may still not be stored. Note
    an item as cached only in `insert`.

    Args:
        capacity: In the units of `request.size`.

    Attributes:
        constants: For `satcache tune`: further arguments of the constructor, each with its start and its step.
        grid: Or the values to try for each.
    """

    constants: ClassVar[Mapping[str, tuple[float, float]]] = {}
    grid: ClassVar[Mapping[str, Sequence[float]]] = {}

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity

    def hit(self, request: Request) -> None:  # noqa: B027
        """The cache holds `request.item`."""

    def admit(self, request: Request) -> bool:
        """Called on every miss. Returns whether the item should be stored."""
        return True

    @abstractmethod
    def victim(self, request: Request) -> int:
        """Forget a cached item, and return it. It is called until `request.item` fits."""

    def insert(self, request: Request) -> None:  # noqa: B027
        """The item has been stored."""

    def served_neighbour(self, request: Request) -> None:  # noqa: B027
        """The cache holds `request.item`, and has sent it to another cache that missed."""


EVICTIONS: dict[str, type[Eviction]] = {}
_UNLISTED: dict[str, type[Eviction]] = {}  # classes that were given as policies, with no name


def register_eviction(name: str, eviction: type[Eviction]) -> None:
    """Make NAME a policy, and a value of the setting `caching`, in leo_cdn, soc_video and d2d_social.

    Args:
        name: Letters, digits and underscores.
        eviction: A subclass of `Eviction`.
    """
    _check_class(name, eviction)
    note_registration("eviction", name, (*_built_in(), *RESERVED), partial(register_eviction, name, eviction))
    EVICTIONS[name] = eviction


def name_of(eviction: type[Eviction]) -> str:
    """A value of `caching` that stands for this class in this process: the class's own name, if that is free."""
    name = eviction.__name__
    _check_class(name, eviction)
    while name in (*_built_in(), *RESERVED, *EVICTIONS) or _path(_UNLISTED.get(name, eviction)) != _path(eviction):
        name += "_"
    _UNLISTED[name] = eviction
    return name


def _built_in() -> Collection[str]:
    from satcache_env.caching.algorithms import ALGORITHMS  # which loads Numba

    return ALGORITHMS


def _path(kind: type) -> tuple[str, str]:
    return kind.__module__, kind.__qualname__


def _check_class(name: str, eviction: type[Eviction]) -> None:
    if not (isinstance(eviction, type) and issubclass(eviction, Eviction)):
        raise SatCacheError(f"the eviction {name!r} must be a subclass of satcache_env.Eviction")
    if eviction.__abstractmethods__:
        raise SatCacheError(f"the eviction {name!r} must define {' and '.join(sorted(eviction.__abstractmethods__))}")
    for hook in HOOKS:
        require_arguments(f"{hook} of the eviction {name!r}", getattr(eviction, hook), ("self", "request"))


def caching_text(name: str, constants: Mapping[str, float]) -> str:
    """The value of `caching` for an algorithm with these constants, as in `segmented:protected_share=0.7`."""
    return f"{name}:{','.join(f'{key}={value!r}' for key, value in constants.items())}" if constants else name


def users_eviction(caching: str) -> Callable[[int], Eviction] | None:
    """What makes one cache's algorithm from its capacity, if `caching` names a user's."""
    name, _, pairs = caching.partition(":")
    eviction = EVICTIONS.get(name) or _UNLISTED.get(name)
    if eviction is None:
        return None
    constants: dict[str, Any] = {key: start for key, (start, _) in eviction.constants.items()}
    for pair in filter(None, pairs.split(",")):
        key, _, text = (part.strip() for part in pair.partition("="))
        if key not in (known := [*eviction.constants, *eviction.grid]):
            raise unknown("constant", key, known) if known else SatCacheError(f"{name} declares no constants")
        constants[key] = _number(key, text)
    require_arguments(f"the eviction {name!r}", eviction, ("capacity",), constants)
    return partial(eviction, **constants)


def _number(key: str, text: str) -> float:
    for kind in (int, float):
        try:
            if math.isfinite(value := kind(text)):
                return value
        except ValueError:
            continue
    raise SatCacheError(f"the constant {key} must be a number, not {text!r}")


def known_caching(caching: str, own: Collection[str] = ()) -> str:
    """`own` are the scenario's further values."""
    if users_eviction(caching):
        return caching
    if caching.lower() not in (known := ["agent", *_built_in(), *own]):
        raise unknown("eviction", caching, [*known, *EVICTIONS])
    return caching.lower()


Caching = Annotated[str, AfterValidator(lambda caching: known_caching(caching))]
