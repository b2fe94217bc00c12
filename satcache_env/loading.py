"""Running a user's code from the very bytes that were hashed, whatever has happened to its files since.

Python would keep an edited helper as it first imported it, and may take it from a stale .pyc. A worker would read the
files at some later time. Either way, a result would be stored under the hash of other code than that which gave it.
"""

import importlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from satcache_env.core.settings import existing_file, typed_path
from satcache_env.sources import FILE_PREFIX, Code, module_name, read_code
from satcache_env.user_code import importing

HELD: dict[str, Code] = {}  # by entry: all that the running command has read
CLOCK_ERROR_S = 2  # in the time at which the system says that this process started
_holders = 0


class _Loader(SourceFileLoader):
    def __init__(self, name: str, code: Code) -> None:
        super().__init__(name, str(code[name].path))
        self.code = code

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.code[fullname].content, self.path)


class _Finder:
    def __init__(self) -> None:
        self.pinned: dict[str, Code] = {}

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self.pinned or target:  # a user who reloads a module wants its file
            return None
        loader = _Loader(name, self.pinned[name])
        return spec_from_file_location(name, loader.path, loader=loader)


_FINDER = _Finder()


@contextmanager
def holding() -> Iterator[None]:
    """Within it, each of the user's files is read once."""
    global _holders
    _holders += 1
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    try:
        yield
    finally:
        _holders -= 1
        if not _holders:
            HELD.clear()
            _FINDER.pinned.clear()


def entry_of(named: str | Path) -> str:
    return str(typed_path(named).resolve()) if str(named).endswith(".py") else str(named)


def held_code(entry: str) -> Code:
    code = HELD[entry] if entry in HELD else read_code(entry)
    if _holders:
        HELD[entry] = code
    return code


@holding()
def load(named: str | Path) -> tuple[ModuleType, Code]:
    """Import a module, or run a file."""
    entry = entry_of(named)
    if entry in HELD:
        return execute(entry, HELD[entry]), HELD[entry]
    if entry.endswith(".py"):
        existing_file(Path(named))
    _make_importable(entry)
    search_path = list(sys.path)
    code = read_code(entry)
    module = execute(entry, code)
    if sys.path != search_path and _paths(found := read_code(entry)) != _paths(code):  # it has added to sys.path
        code = found
        _forget(code)
        module = execute(entry, code)
    HELD[entry] = code
    return module, code


@holding()
def execute(entry: str, code: Code) -> ModuleType:
    _make_importable(entry)
    pin(code)
    with importing(entry):
        if not entry.endswith(".py"):
            return importlib.import_module(entry)
        spec = _FINDER.find_spec(module_name(entry))
        assert spec and spec.loader
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def pin(code: Code) -> None:
    """Until the holding ends, importing any of these modules gives this code."""
    code = {name: source for name, source in code.items() if source.path.suffix == ".py"}
    imported = {name: source for name, source in code.items() if not name.startswith(FILE_PREFIX)}
    _forget([name for name in imported if name in sys.modules and _is_stale(name, imported)])
    _FINDER.pinned |= dict.fromkeys(code, code)


def _make_importable(entry: str) -> None:
    """As for a script, the files beside a user's file can be imported. A module may lie in the working folder."""
    folder = str(Path(entry).parent if entry.endswith(".py") else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)


def _is_stale(name: str, code: Code) -> bool:
    """Whether the module, or one that it may refer to, was imported from other bytes."""
    module = sys.modules[name]
    if isinstance(loader := getattr(module, "__loader__", None), _Loader):
        return any(code.get(other, source) != source for other, source in loader.code.items())
    import psutil

    started = psutil.Process().create_time() - CLOCK_ERROR_S  # the user imported it, at some time after that
    changed = any(not path.exists() or _changed_at(path) > started for path in _paths(code).values())
    return changed or Path(getattr(module, "__file__", None) or "").resolve() != code[name].path.resolve()


def _changed_at(path: Path) -> float:
    about = path.stat()
    return max(about.st_mtime, about.st_ctime)


def _paths(code: Code) -> Mapping[str, Path]:
    return {name: source.path for name, source in code.items()}


def _forget(names: Iterable[str]) -> None:
    for name in names:
        module = sys.modules.pop(name, None)
        parent, _, last = name.rpartition(".")
        if module and getattr(sys.modules.get(parent), last, None) is module:
            delattr(sys.modules[parent], last)
