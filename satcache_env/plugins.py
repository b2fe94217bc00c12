"""Users' own code: importing it, and carrying what it registers into worker processes.

Code is imported only when the user names it, or has installed it. A stored file holds registered names and no paths.
"""

import hashlib
import importlib
import importlib.util
import inspect
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from satcache_env.core.settings import existing_file
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.user_code import importing

GROUP = "satcache.plugins"
LOADED: dict[str, str] = {}  # each plug-in file's path with its hash, and each module's name with ""
_REGISTERED: dict[tuple[str, str], Callable[[], None]] = {}  # the calls that no plug-in made, by kind and name
_loading: list[str] = []
_installed_are_loaded = False


def load_plugins(plugins: str | Path | Iterable[str | Path]) -> None:
    """Import files or modules that register scenarios, policies, learners and the like.

    Args:
        plugins: One or more paths that end in .py, or names of modules. A name such as "package:register" also calls
            that function. Worker processes will load them too.
    """
    for plugin in [plugins] if isinstance(plugins, str | Path) else plugins:
        path = existing_file(Path(plugin)) if str(plugin).endswith(".py") else None
        name, digest = (str(path), hashlib.sha256(path.read_bytes()).hexdigest()) if path else (str(plugin), "")
        if LOADED.get(name) != digest:
            _loading.append(name)
            try:
                import_file(path) if path else _import_and_call(name)
            finally:
                _loading.pop()
            LOADED[name] = digest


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


def _import_and_call(name: str) -> None:
    """A module, and the function behind a colon if there is one. Anything else there registers by being imported."""
    module, _, attribute = name.partition(":")
    named: Any = import_module(module)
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


def import_file(path: Path) -> ModuleType:
    path = existing_file(path)
    spec = importlib.util.spec_from_file_location(f"satcache_user_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, the files beside it can be imported
    with importing(path):
        spec.loader.exec_module(module)
    return module


def import_module(name: str) -> ModuleType:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    with importing(name):
        return importlib.import_module(name)


def note_registration(kind: str, name: object, built_in: Iterable[str], again: Callable[[], None]) -> None:
    """Check a new name. `again` repeats the registration, in a worker that has no plug-in to do so."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name):
        raise SatCacheError(f"a {kind}'s name must be letters, digits and underscores, not {name!r}")
    if name in built_in:
        raise SatCacheError(f"{name!r} is a built-in name; choose another for this {kind}")
    if _loading:
        _REGISTERED.pop((kind, name), None)
    else:
        _REGISTERED[kind, name] = again


def packed(value: Any = None) -> bytes:
    """A value for a worker, behind the registrations that a script or notebook has made."""
    import cloudpickle

    return cloudpickle.dumps((list(_REGISTERED.values()), value))


def unpacked(plugins: Iterable[str], data: bytes) -> Any:
    """In a worker: load the plug-ins, which the value's classes may come from, and repeat the registrations."""
    load_plugins(plugins)
    registrations, value = pickle.loads(data)  # from the user's own driver process, never from a stored file
    for register in registrations:
        register()
    return value


def plugin_hashes() -> dict[str, str]:
    """For records: each plug-in by its file's or module's name."""
    return {Path(name).name if digest else name: digest for name, digest in LOADED.items()}
