"""Mistakes in users' own code that deserve one line, where Python would give a traceback through ours."""

import inspect
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from satcache_env.errors import MissingExtra, SatCacheError


class Terminated(SystemExit):
    """The command was asked to end by a signal, and not by the user's code."""


@contextmanager
def refusing_exit() -> Iterator[None]:
    """sys.exit(0) in a policy would end a command as if it had succeeded."""
    try:
        yield
    except Terminated:
        raise
    except SystemExit as error:
        frames = traceback.extract_tb(error.__traceback__)
        caller = next(
            (one for one in reversed(frames) if not one.filename.startswith(("<", sysconfig.get_path("stdlib")))),
            frames[-1],
        )
        raise SatCacheError(
            f"{caller.filename}, line {caller.lineno}, called sys.exit({error.code!r}), which would end the run with "
            'no results; remove it, or put it under if __name__ == "__main__"'
        ) from error


def call(what: str, function: Callable[..., Any], /, **arguments: Any) -> Any:
    """Call a function with these arguments, in order. An error inside the function keeps its traceback."""
    try:
        return function(*arguments.values())
    except TypeError as error:
        if inspect.isabstract(function):
            lacking = " and ".join(sorted(function.__abstractmethods__))  # type: ignore[attr-defined]
            raise SatCacheError(f"{what} must define {lacking}") from error
        if takes := _refusing_signature(function, len(arguments)):
            raise SatCacheError(f"{what} must take the arguments ({', '.join(arguments)}), not {takes}") from error
        raise


def require_arguments(
    what: str, function: Callable[..., Any], names: Sequence[str], keywords: Collection[str] = ()
) -> None:
    """Check beforehand that a function takes these arguments in order, and then these by name."""
    if takes := _refusing_signature(function, len(names), keywords):
        raise SatCacheError(f"{what} must take the arguments ({', '.join([*names, *keywords])}), not {takes}")


def _refusing_signature(function: Callable[..., Any], count: int, keywords: Collection[str] = ()) -> str | None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return None
    try:
        signature.bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return f"({', '.join(signature.parameters)})"
    return None


@contextmanager
def importing(source: str | Path) -> Iterator[None]:
    """Say where importing a user's file or module failed, and why."""
    try:
        with refusing_exit():
            yield
    except (SatCacheError, MemoryError):
        raise
    except Exception as error:
        place = _last_own_line(error)
        if "null bytes" in str(error):  # which Python reports without the file's name
            file = f"{place} imports a file that" if place else source
            raise SatCacheError(f"{file} is in UTF-16, or is not text; save it as UTF-8") from error
        if isinstance(error, SyntaxError):
            where = f"{error.filename}, line {error.lineno}" if error.filename else place or source
            raise SatCacheError(f"{where}: {error.msg}") from error
        if isinstance(error, ModuleNotFoundError) and place:
            raise MissingExtra(f"{place}: {error}; install it, or put it beside that file") from error
        if place:
            kind = MissingExtra if isinstance(error, ImportError) else SatCacheError
            raise kind(f"{place}: {type(error).__name__}: {' '.join(str(error).split())}") from error
        raise SatCacheError(f"cannot import {source} ({error}); install it, or name a file that ends in .py") from error


def _last_own_line(error: Exception) -> str | None:
    """The last line at the top level of a module, among those in the folder of the first."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
    own = [frame for frame in frames if Path(frame.filename).is_relative_to(Path(frames[0].filename).parent)]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else None
