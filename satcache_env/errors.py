"""The errors and warnings that are meant for users."""

import errno
import os
import re
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec

OUT_OF_MEMORY = "out of memory; make the world smaller, or run fewer processes with --jobs"


class SatCacheError(ValueError):
    """A mistake in the input. The message is one line that names the cause and says how to fix it."""


class MissingExtra(SatCacheError, ImportError):
    """An optional dependency, or a module that a plug-in imports, is not installed."""


class CannotWrite(SatCacheError):
    """The disk refused a file. Nothing was replaced."""

    @classmethod
    def to(cls, path: object, error: BaseException | None) -> "CannotWrite":
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else error
        return cls(f"cannot write {path} ({cause}); what was there is kept: check the disk")


class SatCacheWarning(UserWarning):
    """A stated rule was applied to the input, and it may change the result."""


def unknown(kind: str, name: str, known: Iterable[str]) -> SatCacheError:
    """The error for a name that is not among `known`, with the nearest one if any is near."""
    names = list(known)
    near = get_close_matches(name, names, n=1) or [other for other in names if name and other.startswith(name)]
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"
    if kind in ("scenario", "policy", "learner", "reward", "feature", "demand", "eviction", "metric to add"):
        hint = f"{hint} If" if near else f"{hint}, or if" if names else "if"
        hint += " it is your own, pass --plugin with the file that registers it"
    return SatCacheError(f"unknown {kind} {name!r}; {hint}")


def is_out_of_memory(error: BaseException) -> bool:
    """torch reports it as a RuntimeError."""
    from_torch = isinstance(error, RuntimeError) and re.search("can't allocate memory|out of memory", str(error))
    return bool(from_torch) or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def is_disk_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def require_extra(extra: str, *modules: str) -> None:
    """Say how to install an optional dependency that is missing."""
    for module in modules:
        if find_spec(module) is None:
            raise MissingExtra(f'{module} is not installed; in a clone of SatCache, run: pip install ".[{extra}]"')
