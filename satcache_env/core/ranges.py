"""The setting `vary`: the ranges from which other settings are drawn for each episode."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from satcache_env.core.settings import Kind, Settings, validate

VARY = "vary"
LOG = "log"
DIGITS = 4  # significant ones of a drawn number, so that it can be typed again
FORMS = "give LOW:HIGH, log:LOW:HIGH, or a list of choices"
NOT_OF_THE_WORLD = (VARY, "reward", "interface", "metrics")  # results and checkpoints have one value of each


class Ranges(dict[str, Any]):
    """By setting: "LOW:HIGH", "log:LOW:HIGH", or a list of choices. Like all settings, it is never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(sorted(self.items())))


class Interval(NamedTuple):
    low: float
    high: float
    logarithmic: bool

    @classmethod
    def read(cls, text: str) -> "Interval":
        parts = [part.strip().lower() for part in text.split(":")]
        logarithmic = parts[0] == LOG
        try:
            low, high = map(float, parts[logarithmic:])
        except ValueError:
            raise ValueError(f"it is no range; {FORMS}") from None
        if not math.isfinite(high - low):
            raise ValueError("its ends must be finite")
        if low > high:
            raise ValueError("the range is empty; give the lower end first")
        if logarithmic and low <= 0:
            raise ValueError("a logarithmic range must start above 0")
        return cls(low, high, logarithmic)

    def text(self) -> str:
        ends = f"{self.low:.12g}:{self.high:.12g}"
        return f"{LOG}:{ends}" if self.logarithmic else ends

    def at(self, share: float, whole: bool) -> float:
        """The value below which this share of the draws lies. Both ends of whole numbers can be drawn."""
        top = self.high + 1 if whole else self.high
        value = self.low * (top / self.low) ** share if self.logarithmic else self.low + share * (top - self.low)
        if whole:
            return min(int(value // 1), int(self.high))
        width = self.high - self.low
        if not width:
            return self.low
        finest = min(abs(value), width) or width
        rounded = round(value, DIGITS - 1 - math.floor(math.log10(finest)))
        return min(max(rounded, self.low), self.high)


def ranges_of(settings: Settings) -> Ranges:
    """They are empty for a scenario whose settings have no `vary`."""
    ranges = getattr(settings, VARY, None)
    return ranges if isinstance(ranges, Ranges) else Ranges()


def as_mapping(given: Any) -> dict[str, Any]:
    """What was given for `vary`. None and "none" are no ranges."""
    if _is_none(given):
        return {}
    if not isinstance(given, Mapping):
        raise ValueError("must give a range for each setting, as in --set vary.capacity_items=150:800")
    return {str(key): spec for key, spec in given.items()}


def read_range(kind: type[Settings], key: str, given: Any) -> str | list[Any]:
    """One setting's range, as `Ranges` keeps it. Its choices are not yet converted or checked."""
    if key in NOT_OF_THE_WORLD or key in kind.file_keys() or isinstance(kind.model_fields[key].default, tuple):
        raise ValueError("it cannot be drawn; give it one value, or make it an axis of a sweep")
    if isinstance(given, str) and ":" in given and _types_of(kind, key) & {int, float}:
        interval = Interval.read(given)
        if _is_whole(kind, key) and (interval.low % 1 or interval.high % 1):
            raise ValueError(f"{key} is a whole number, so the ends must be too")
        return interval.text()
    if isinstance(given, str) and ("," in given or given.startswith("[")):
        given = [choice for part in given.strip("[]").split(",") if (choice := part.strip(" '\""))]
    if not isinstance(given, list | tuple | range | np.ndarray):
        raise ValueError(f"it is no range; {FORMS}")
    if not len(given):
        raise ValueError("the list is empty; give at least one choice")
    return list(given)


def values_to_check(kind: type[Settings], key: str, spec: str | Sequence[Any], most: int = 2) -> Sequence[Any]:
    """All choices, or the ends of an interval; or all its whole numbers, if there are at most `most`."""
    if not isinstance(spec, str):
        return spec
    low, high, _ = Interval.read(spec)
    if not _is_whole(kind, key):
        return low, high
    return range(int(low), int(high) + 1) if high - low < most else (int(low), int(high))


def draw(settings: Settings, seed: int) -> dict[str, Any]:
    """Each setting has a random stream of its own, so adding or fixing another leaves its values as they were."""
    drawn = {}
    for key, spec in ranges_of(settings).items():
        entropy = np.random.SeedSequence([zlib.crc32(key.encode()), seed], spawn_key=[zlib.crc32(VARY.encode())])
        share = int(entropy.generate_state(1)[0]) / 2**32
        if isinstance(spec, str):
            drawn[key] = Interval.read(spec).at(share, _is_whole(type(settings), key))
        else:
            drawn[key] = spec[int(share * len(spec))]
    return drawn


def fixed(settings: Kind, values: Mapping[str, Any]) -> Kind:
    """The settings with these values, and with nothing left to draw."""
    undrawn: dict[str, Any] = {VARY: {}} if ranges_of(settings) else {}
    return validate(type(settings), {**dict(settings), **undrawn, **values})


def covers(spec: Any, value: Any) -> bool:
    """Whether a stored range can give this value."""
    if not isinstance(spec, str):
        return value in spec
    low, high, _ = Interval.read(spec)
    return isinstance(value, int | float) and low <= value <= high


def with_ranges(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings, with its range in place of the value of each that is drawn."""
    ranges = stored.get(VARY) or {}
    return {key: ranges.get(key, value) for key, value in stored.items() if key != VARY}


def laid_over(base: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with the `given` ones on top, where "vary.KEY" is one range.

    Ranges add to those of `base`. A setting that is given a value, or none as its range, is no longer drawn, and an
    empty `vary` ends all drawing.
    """
    dotted = {key.removeprefix(f"{VARY}."): spec for key, spec in given.items() if key.startswith(f"{VARY}.")}
    merged = {**base, **{key: value for key, value in given.items() if not key.startswith(f"{VARY}.")}}
    whole = given.get(VARY)
    if not (dotted or isinstance(merged.get(VARY), Mapping)) or not (isinstance(whole, Mapping) or _is_none(whole)):
        return merged
    inherited = {key: spec for key, spec in as_mapping(base.get(VARY)).items() if key not in given}
    if VARY in given and not as_mapping(whole):
        inherited = {}
    ranges = inherited | as_mapping(whole) | dotted
    return merged | {VARY: {key: spec for key, spec in ranges.items() if not _is_none(spec)}}


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in ("none", "null"))


def _types_of(kind: type[Settings], key: str) -> set[Any]:
    annotation = kind.model_fields[key].annotation
    return {annotation, *get_args(annotation)}


def _is_whole(kind: type[Settings], key: str) -> bool:
    return float not in _types_of(kind, key)
