"""The files of a user's own code: a file or a module, with all that it imports from outside Python's libraries."""

import ast
import hashlib
import importlib
import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

FILE_PREFIX = "satcache_user_"  # of the module that a user's file becomes
NOT_USERS = {
    *sys.stdlib_module_names,
    *(f"satcache_{part}" for part in ("env", "agents", "eval", "train", "cli")),
    "__main__",
}


class Source(NamedTuple):
    path: Path
    content: bytes

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


Code = dict[str, Source]  # by the module's name
Hashes = dict[str, str]  # by the name that a record gives the file


def module_name(entry: str) -> str:
    """An entry is how a user names code: a path that ends in .py, or a module's name."""
    return FILE_PREFIX + Path(entry).stem if entry.endswith(".py") else entry


def read_code(entry: str) -> Code:
    """It runs nothing, and so also finds imports that stand inside functions."""
    importlib.invalidate_caches()
    code: Code = {}
    if entry.endswith(".py"):
        search = _Search(folder=Path(entry).parent)
        code[module_name(entry)] = source = Source(Path(entry), Path(entry).read_bytes())
        waiting = list(_imported_by(source, ""))
    else:
        search = _Search(own_package=entry.partition(".")[0])
        waiting = [entry]
    seen = set()
    while waiting:
        name = waiting.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        spec = search.spec(name)
        if spec and spec.origin and Path(spec.origin).is_file():
            code[name] = source = Source(Path(spec.origin), Path(spec.origin).read_bytes())
            waiting += _imported_by(source, parent if spec.submodule_search_locations is None else name)
    return code


def hashes_of(code: Code) -> Hashes:
    """Each file is named by its path from the top of its package, so that moving a project changes nothing."""
    hashes = {}
    for name, source in sorted(code.items()):
        depth = 1 if name.startswith(FILE_PREFIX) else name.count(".") + 1 + (source.path.stem == "__init__")
        hashes["/".join(source.path.parts[-depth:])] = source.sha256
    return hashes


def joined(*parts: Mapping[str, str]) -> Hashes:
    """Different files that have one name are all kept."""
    hashes: Hashes = {}
    for part in parts:
        for name, digest in part.items():
            while hashes.setdefault(name, digest) != digest:
                name = f"another {name}"
    return hashes


def edited(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The code that took the place of recorded code. A file that was only added, left out or renamed does not count."""
    if changed := [name for name, digest in now.items() if then.get(name, digest) != digest]:
        return changed
    if set(filter(None, then.values())) <= set(now.values()):  # a release recorded modules with no hash
        return []
    return [name for name, digest in now.items() if digest not in then.values()]


def is_users_module(name: str) -> bool:
    """Whether it can be imported by this name, from a file of the user's."""
    return not name.startswith(FILE_PREFIX) and _Search().spec(name) is not None


def is_installed(file: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


class _Search(NamedTuple):
    """
    Attributes:
        folder: That of a user's file. Its modules hide those of the same name beside another of the user's files.
        own_package: The one that the user named, which counts as theirs even if it is installed.
    """

    folder: Path | None = None
    own_package: str = ""

    def spec(self, name: str) -> ModuleSpec | None:
        """None unless it is the user's."""
        parent, _, last = name.rpartition(".")
        if parent:
            package = self.spec(parent)
            return package and PathFinder.find_spec(last, list(package.submodule_search_locations or ()))
        if name in NOT_USERS:
            return None
        finders = (finder for finder in sys.meta_path if not hasattr(finder, "pinned"))
        usual = next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)
        places = [usual.origin] if usual and usual.origin else usual and usual.submodule_search_locations
        if name != self.own_package and any(map(is_installed, places or ())):
            return None
        return (self.folder and PathFinder.find_spec(name, [str(self.folder)])) or usual


def _imported_by(source: Source, package: str) -> Iterator[str]:
    """Code that computes the name of a module may import any file beside it."""
    names, computes = _imports_in(source.content)
    if computes:
        names += tuple("." * bool(package) + path.stem for path in source.path.parent.glob("*.py"))
    for name in names:
        try:
            yield resolve_name(name, package)
        except ImportError:  # which running it will report
            continue


@lru_cache(maxsize=1024)
def _imports_in(content: bytes) -> tuple[tuple[str, ...], bool]:
    """The names, and whether any other is computed."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # a compiled module, or a mistake that running it will report
        return (), False
    names = []
    computes = False
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            names += [module, *(f"{module}.{one.name}" if node.module else module + one.name for one in node.names)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            if node.args and isinstance(node.args[0], ast.Constant):
                names.append(str(node.args[0].value))
            else:
                computes = True
    return tuple(names), computes
