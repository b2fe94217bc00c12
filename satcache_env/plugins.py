"""Users' own code: importing it, and carrying what it registers into worker processes.

Code is imported only when the user names it, or has installed it. A stored file holds registered names and no paths.
"""

import inspect
import pickle
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from satcache_env import loading
from satcache_env.core.settings import existing_file
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.fingerprint import fingerprint
from satcache_env.sources import Code, Hashes, hashes_of, joined, read_code
from satcache_env.user_code import refusing_exit

GROUP = "satcache.plugins"
LOADED: dict[str, Code] = {}  # by each plug-in's path or name
_REGISTERED: dict[tuple[str, str], partial[None] | None] = {}  # by kind and name: the call, or None for a plug-in's
_loading: list[str] = []
_installed_are_loaded = False


def load_plugins(plugins: str | Path | Iterable[str | Path]) -> None:
    """Import files or modules that register scenarios, policies, learners and the like.

    Args:
        plugins: One or more paths that end in .py, or names of modules. A name such as "package:register" also calls
            that function. One is loaded again if its code has changed. Worker processes get the code as it was loaded.
    """
    for plugin in [plugins] if isinstance(plugins, str | Path) else plugins:
        if str(plugin).endswith(".py"):
            plugin = existing_file(Path(plugin))
        name = str(plugin)
        if name not in LOADED or LOADED[name] != read_code(_entry_of(name)):
            _load(name)


@loading.holding()
def _load(name: str, code: Code | None = None) -> None:
    entry = _entry_of(name)
    _loading.append(name)
    try:
        module, code = loading.load(entry) if code is None else (loading.execute(entry, code), code)
        if entry != name:
            _call(name, module)
    finally:
        _loading.pop()
    LOADED[name] = code


def _entry_of(name: str) -> str:
    return name if name.endswith(".py") else name.partition(":")[0]


def load_installed() -> None:
    """Load, once, what installed packages list in the entry point group."""
    global _installed_are_loaded
    if not _installed_are_loaded:
        _installed_are_loaded = True
        for entry in entry_points(group=GROUP):
            try:
                load_plugins(f"{entry.module}:{entry.attr}" if entry.attr else entry.module)
            except (ImportError, SatCacheError) as error:
                raise SatCacheError(
                    f"the installed plug-in {entry.name} is broken ({error}); repair or remove it"
                ) from error


def _call(name: str, named: Any) -> None:
    """The function behind the colon, in its module. Anything else there registers by being imported."""
    module, _, attribute = name.partition(":")
    for part in attribute.split(".") if attribute else ():
        if not hasattr(named, part):
            raise SatCacheError(f"the module {module} has no {attribute}")
        named = getattr(named, part)
    if not callable(named) or inspect.isclass(named):
        return
    try:
        inspect.signature(named).bind()
    except TypeError:
        message = f"{name} takes arguments, so it was imported and not called"
        warnings.warn(message, SatCacheWarning, stacklevel=2)
        return
    try:
        named()
    except SatCacheError:
        raise
    except Exception as error:
        raise SatCacheError(f"{name} failed with {type(error).__name__}: {' '.join(str(error).split())}") from error


def note_registration(kind: str, name: object, built_in: Iterable[str], again: partial[None]) -> None:
    """Check a new name. `again` repeats the registration, in a worker that has no plug-in to do so."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name):
        raise SatCacheError(f"a {kind}'s name must be letters, digits and underscores, not {name!r}")
    if name in built_in:
        raise SatCacheError(f"{name!r} is a built-in name; choose another for this {kind}")
    _REGISTERED[kind, name] = None if _loading else again


def plugin_hashes() -> Hashes:
    """Of every plug-in, with the user's files that it imports."""
    return joined(*map(hashes_of, LOADED.values()))


def code_behind(names: Collection[str | None]) -> Hashes:
    """The code that the user has registered under any of these names. One plug-in may use another, so all count."""
    calls = [(key, again) for key, again in sorted(_REGISTERED.items()) if key[1] in names]
    of_scripts = [fingerprint(f"the {kind} {name}", again.args[1]) for (kind, name), again in calls if again]
    return joined(plugin_hashes() if calls else {}, *of_scripts)


@contextmanager
def holding_code() -> Iterator[None]:
    """A whole command runs one version of the user's code, here and in its workers. That code may not end it."""
    with loading.holding(), refusing_exit():
        for code in LOADED.values():
            loading.pin(code)
        yield


def packed(value: Any = None) -> bytes:
    """A value for a worker, with the user's code and the registrations that a script or notebook has made."""
    import cloudpickle

    registrations = list(filter(None, _REGISTERED.values()))
    return pickle.dumps((LOADED, loading.HELD, cloudpickle.dumps((registrations, value))))


@contextmanager
def unpacked(data: bytes) -> Iterator[Any]:
    """In a worker: the value, and meanwhile the driver's code."""
    plugins, held, pickled = pickle.loads(data)  # from the user's own driver process, never from a stored file
    with loading.holding():
        for name in LOADED.keys() - plugins.keys():
            del LOADED[name]
        for name, code in plugins.items():
            loading.pin(code)
            if LOADED.get(name) != code:
                _load(name, code)
        loading.HELD.update(held)
        for code in held.values():
            loading.pin(code)
        registrations, value = pickle.loads(pickled)
        for register in registrations:
            register()
        yield value
