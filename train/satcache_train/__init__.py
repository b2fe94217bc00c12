"""Training and tuning: the loop, resuming and logging."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satcache_train.loop import Trained, train
from satcache_train.tuning import Tuned, tune

if TYPE_CHECKING:
    from satcache_train.suites import suite

__all__ = ["Trained", "Tuned", "suite", "train", "tune"]


def __getattr__(name: str) -> Any:
    """`suite` loads the sweeps and Matplotlib, so it waits until it is used."""
    if name == "suite":
        return import_module("satcache_train.suites").suite
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
