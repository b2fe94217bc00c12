"""Validated settings, with errors that name the key, the value and the range."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from satcache_env.errors import SatCacheError, unknown

MOST_COUNT = 100_000  # of seeds, environments, processes and the like
_SHORT = reprlib.Repr()
_SHORT.maxstring = 80
_SHORT.maxlevel = 2


def typed_path(text: str | Path) -> Path:
    """As a shell reads it: a leading ~ is a home folder where there is such a user, and otherwise part of the name."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def existing_file(path: Path) -> Path:
    path = typed_path(path)
    if not path.is_file():
        problem = "is a folder; name a file in it" if path.is_dir() else "does not exist; check the path"
        raise SatCacheError(f"{path} {problem}")
    return path.resolve()


InputFile = Annotated[Path, AfterValidator(existing_file)]


class Settings(BaseModel):
    """Frozen and hashable. Text, as a command line gives it, is converted, and "none" is None."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _read_text(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        kinds = (annotation, *get_args(annotation))
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, bool) and bool not in kinds:
            raise ValueError("is not a switch")
        if isinstance(value, str):
            if type(None) in kinds and value.lower() in ("none", "null"):
                return None
            if any(value.lower() in get_args(kind) for kind in kinds if get_origin(kind) is Literal):
                return value.lower()
            if int in kinds and "e" in value.lower() and value[0].isdigit():
                return float(value)
        return value

    @classmethod
    def migrated(cls, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Values as an earlier release stored them, under today's names."""
        return values

    @classmethod
    def file_keys(cls) -> list[str]:
        """The settings that name an input file."""
        return [key for key, field in cls.model_fields.items() if InputFile in get_args(field.annotation)]

    def unused(self) -> dict[str, str]:
        """The settings that have no effect beside the others, each with the reason. Build it with `because`.

        A reason that starts with "unless" names the rare case in which the setting does matter.
        """
        return {}

    def replaced(self) -> dict[str, str]:
        """Likewise the numbers whose given values were replaced by those of an input file."""
        return {}

    def input_files(self) -> dict[str, Path]:
        return {key: path for key in self.file_keys() if (path := getattr(self, key)) is not None}


Kind = TypeVar("Kind", bound=Settings)


def because(reason: str, keys: str, when: object = True) -> dict[str, str]:
    """The same reason for several settings, whose names are parted by spaces; or nothing, unless `when`."""
    return dict.fromkeys(keys.split(), reason) if when else {}


def count_of(name: str, value: Any, least: int = 1, most: int = MOST_COUNT) -> int:
    """An argument that counts something. NumPy's integers are taken too."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise SatCacheError(f"{name} must be a whole number, not {_SHORT.repr(value)}")
    if not least <= int(value) <= most:
        raise SatCacheError(f"{name} must be at least {least} and at most {most:,}, not {value}")
    return int(value)


def merged(settings: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Settings given as a mapping, and as keywords."""
    if not isinstance(settings, Mapping | None):
        raise SatCacheError(f"settings must be a dict, not {type(settings).__name__}")
    if twice := sorted(set(settings or ()) & set(keywords)):
        raise SatCacheError(f"{twice[0]} is given both in settings and as a keyword; give it once")
    return {str(key): value for key, value in {**(settings or {}), **keywords}.items()}


def whole(ratio: float) -> int:
    """Round down, without losing one to floating point as 0.3 / 0.1 would."""
    return math.floor(ratio + 1e-9)


def allowed_range(field: FieldInfo) -> str:
    """A numeric setting's limits in words, or "" where it has none."""
    words = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
    limits = ((word, getattr(rule, name, None)) for name, word in words.items() for rule in field.metadata)
    return " and ".join(f"{word} {limit:,}" for word, limit in limits if limit is not None)


def validate(kind: type[Kind], values: Mapping[str, Any], label: str = "setting") -> Kind:
    """Build settings, or raise one line about the first thing that is wrong."""
    values = kind.migrated(values)
    for key in values:
        if key not in kind.model_fields:
            raise unknown(label, str(key), kind.model_fields)
    try:
        return kind(**values)
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if not error["loc"]:
            raise SatCacheError(cause) from None
        key = str(error["loc"][0])
        if error["type"].startswith(("greater_than", "less_than")):
            cause = f"must be {allowed_range(kind.model_fields[key]) or cause.removeprefix('must be ')}"
        if error["type"] == "missing" and key not in values:
            raise SatCacheError(f"{label} {key} is missing; add it") from None
        if key in kind.file_keys() or cause.startswith("unknown "):
            raise SatCacheError(f"{label} {key}: {cause}") from None
        raise SatCacheError(f"{label} {key}={_SHORT.repr(values.get(key))}: {cause}") from None
