"""What a run asks of its process: a device, steady arithmetic, and a chance to save before it is stopped."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread
from typing import Any

import torch

from satcache_env import SatCacheError
from satcache_eval.runner.processes import torch_on_one_thread


def checked_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0].split(". ")[0][:120]
        raise SatCacheError(f"cannot use the device {name!r} ({cause}); try --device cpu") from None
    return torch.device(name)


@contextmanager
def steady_torch() -> Iterator[None]:
    """One thread, so that weights do not depend on the cores. The caller's threads and random state come back."""
    torch.set_flush_denormal(True)  # gradients of decided candidates are denormal, and slow a CPU many times over
    try:
        with torch_on_one_thread(), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_flush_denormal(False)


@contextmanager
def stop_signal() -> Iterator[Event]:
    """Set by Ctrl-C or SIGTERM, which then do nothing else. A second Ctrl-C interrupts at once."""
    stopping = Event()

    def handle(number: int, frame: Any) -> None:
        if stopping.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        stopping.set()

    numbers = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
