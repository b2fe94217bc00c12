"""The one way in which inner loops are compiled."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from satcache_env.files.scratch import private_folder

Function = TypeVar("Function", bound=Callable[..., Any])
index = np.uintp  # in a hot loop, Numba's test of each signed index for being negative can cost as much as the work


def compiled(function: Function) -> Function:
    """Compile with Numba on the first call, and keep the result on disk."""
    return _compile(function)


def compiled_leaf(function: Function) -> Function:
    """`compiled`, for a function that makes no array, and calls only others that make none.

    Numba then counts no references to its arguments, which in a short function costs more than the work.
    """
    return _compile(function, _nrt=False)


def plain_or_compiled(function: Function) -> Function:
    """For a short function that makes no array. Python runs it as it is, and compiled code as a part of itself."""
    from numba.extending import register_jitable

    return register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


def compiled_method(name: str) -> Callable[[Any, Any], Any]:
    """A function by which compiled code calls this method of a named tuple, with one argument.

    The caller is compiled once for each class that it is given, so the choice of a class costs nothing in its loop.
    """
    from numba.extending import overload

    def call(owner: Any, argument: Any) -> Any:
        return getattr(owner, name)(argument)

    @overload(call, strict=False, jit_options={"_nrt": False, "error_model": "numpy", "forceinline": True})
    def method_of(owner: Any, argument: Any) -> Any:
        return getattr(owner.instance_class, name)

    return call


def _compile(function: Function, **options: bool) -> Function:
    import numba  # here, so that importing the array type stays quick

    decorate = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    try:
        dispatcher = decorate(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written to
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(private_folder() / "numba")
        dispatcher = decorate(function)
    # Numba notices changes to the function's own file alone, and would run stale code after a change to a callee's.
    # Its public settings for the cache hold for a whole process, and so would change the user's own Numba code too.
    if entries := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        entries._source_stamp = _fingerprint(function.__module__)
        entries._load_index = partial(_index_or_nothing, entries._load_index)
    return dispatcher


def _index_or_nothing(load: Callable[[], dict[Any, str]]) -> dict[Any, str]:
    """An index from before an upgrade may name a class that has gone, and Numba reads it before checking its age."""
    try:
        return load()
    except (AttributeError, ImportError):
        return {}


@cache
def _fingerprint(name: str) -> str:
    """A hash of a module's source, and of every SatCache module from which it takes a function or class."""
    found = {name}
    waiting = [name]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            origin = getattr(value, "__module__", None) or ""
            if origin.startswith("satcache_") and origin not in found:
                found.add(origin)
                waiting.append(origin)
    sources = (Path(str(sys.modules[module].__file__)).read_bytes() for module in sorted(found))
    return hashlib.sha256(b"".join(sources)).hexdigest()
