"""Hashes of a class or a function that a script or a notebook hands over, and so has no file that stands for it.

The hash covers its compiled code and the values that it refers to. Editing the rest of the script changes nothing.
"""

import dis
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

from satcache_env.loading import held_code
from satcache_env.sources import NOT_USERS, Hashes, hashes_of, is_installed, is_users_module, joined

PLAIN = (type(None), bool, int, float, complex, str, range, type(Ellipsis))


def fingerprint(name: str, thing: Any) -> Hashes:
    """Its own hash under this name, and those of the user's modules that it comes from or uses."""
    digest = hashlib.sha256()
    modules: set[str] = set()
    seen: dict[int, Any] = {}  # which also keeps each alive, so that no other takes its id
    waiting = [thing]
    while waiting:
        part = waiting.pop()
        if isinstance(part, PLAIN):
            digest.update(f"{part!r},".encode(errors="backslashreplace"))
        elif isinstance(part, bytes | bytearray):
            digest.update(part)
        elif isinstance(part, tuple):  # whether two that are equal are one object is the compiler's choice
            waiting += [len(part), *part]
        elif id(part) in seen:
            digest.update(b"again,")
        else:
            seen[id(part)] = part
            waiting += _parts_of(part, modules)
    files = (hashes_of(held_code(module)) for module in sorted(modules) if is_users_module(module))
    return joined({name: digest.hexdigest()}, *files)


def _parts_of(thing: Any, modules: set[str]) -> Iterable[Any]:
    if isinstance(thing, ModuleType):
        modules.add(thing.__name__)
        return [thing.__name__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, FunctionType):
        return _parts_of_function(thing, modules)
    if isinstance(thing, type):
        return _parts_of_class(thing, modules)
    if isinstance(thing, list):
        return [tuple(thing)]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, cached_property):
        return [thing.func]
    with suppress(Exception):  # what cannot be read, such as a lock or an open file, is known by its class alone
        return _parts_of_object(thing)
    return [type(thing)]


def _parts_of_object(thing: Any) -> list[Any]:
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if hasattr(type(thing), "is_meta"):  # a tensor, whose pickle holds its address
        return _parts_of_tensor(thing)
    if callable(thing) or isinstance(thing, classmethod):
        with suppress(AttributeError):
            return [thing.__wrapped__]  # without the state of a cache or a compiler
    reduced = thing.__reduce_ex__(4)
    return [type(thing), *(tuple(one) if isinstance(one, Iterator) else one for one in reduced)]


def _parts_of_tensor(tensor: Any) -> list[Any]:
    if tensor.is_meta:  # it has a shape and no values
        return [tuple(tensor.shape)]
    values = tensor.to_dense()
    if values.is_floating_point():  # NumPy lacks some of torch's short types
        values = values.double()
    return [values.numpy(force=True)]


def _parts_of_function(function: FunctionType, modules: set[str]) -> Iterator[Any]:
    yield function.__qualname__
    module = function.__globals__.get("__name__", "")
    if not _is_users(module):
        yield getattr(function, "__wrapped__", None)  # a library's decorator may hold a user's function
        return
    modules.add(module)
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            yield cell.cell_contents
    names = sorted(_names_in(function.__code__))
    modules.update(_imported_in(function.__code__))
    for name in names:
        value = function.__globals__.get(name)
        yield value
        if isinstance(value, ModuleType) and _is_users(value.__name__):
            yield tuple(vars(value).get(attribute) for attribute in names)


def _parts_of_class(kind: type, modules: set[str]) -> Iterator[Any]:
    yield kind.__qualname__
    if _is_users(kind.__module__):
        modules.add(kind.__module__)
        yield kind.__bases__
        for name, value in sorted(vars(kind).items()):
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
                yield name, value
        yield {name: field.default for name, field in getattr(kind, "model_fields", {}).items()}  # of settings


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _names_in(code: CodeType) -> set[str]:
    return {name for one in _with_inner(code) for name in one.co_names if not name.startswith("__")}


def _imported_in(code: CodeType) -> set[str]:
    steps = (step for one in _with_inner(code) for step in dis.get_instructions(one))
    return {step.argval for step in steps if step.opname == "IMPORT_NAME" and step.argval}


def _is_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module == "__main__" or not (module.partition(".")[0] in NOT_USERS or is_installed(file))
