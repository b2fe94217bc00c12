"""Where cells run. Each backend yields (index, outcome) as they finish, and tries a cell again if its worker dies."""

import os
import socket
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from satcache_env.core.settings import count_of
from satcache_env.errors import SatCacheError, require_extra, unknown
from satcache_eval.runner.processes import ONE_THREAD, begin_working
from satcache_train.sweep.worker import Order, Outcome, work

RETRIES = 3
DIED = f"its worker died {RETRIES + 1} times, perhaps out of memory"


@dataclass(frozen=True)
class Where:
    backend: str = "local"
    address: str | None = None
    jobs: int | None = None

    def __post_init__(self) -> None:
        if self.backend not in ("local", "ray"):
            raise unknown("backend", self.backend, ("local", "ray"))
        if self.address and self.backend != "ray":
            raise SatCacheError("--address names a Ray cluster; add --backend ray")
        if self.backend == "ray":
            require_extra("ray", "ray")
        if self.jobs is not None:
            count_of("jobs", self.jobs)

    def run(self, orders: Sequence[Order]) -> Generator[tuple[int, Outcome], None, None]:
        if self.backend == "ray":
            return run_on_ray(orders, self.address, self.jobs)
        return run_locally(orders, self.jobs)


def run_locally(orders: Sequence[Order], jobs: int | None) -> Generator[tuple[int, Outcome], None, None]:
    """A pool for each process, so that one that dies takes only its own cell with it."""
    waiting, read = [(index, 0) for index in reversed(range(len(orders)))], cache(content_of)
    idle = [_new_pool() for _ in range(min(jobs or cpu_count(), len(orders)))]
    running: dict[Any, tuple[Any, int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                pool, (index, deaths) = idle.pop(), waiting.pop()
                future = pool.submit(work, orders[index], *map(read, orders[index].files.values()))
                running[future] = pool, index, deaths
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, index, deaths = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                idle.append(_new_pool() if died else pool)
                if died and deaths < RETRIES:
                    waiting.append((index, deaths + 1))
                elif error := future.exception():
                    yield index, Outcome(error=DIED if died else repr(error))
                else:
                    yield index, future.result()
    finally:
        for pool in (*idle, *(pool for pool, _, _ in running.values())):
            pool.shutdown(kill_workers=True)


def content_of(path: Path) -> bytes:
    """A file that has gone is empty, so that its cells fail as they do for any other change to it."""
    return path.read_bytes() if path.is_file() else b""


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, env=ONE_THREAD, initializer=begin_working, initargs=(os.getpid(),))


def run_on_ray(
    orders: Sequence[Order], address: str | None, jobs: int | None
) -> Generator[tuple[int, Outcome], None, None]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address is None:  # despite its name, this is how Ray is kept on 127.0.0.1; it is read at import
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    import ray

    own = not ray.is_initialized()
    if own:
        _connect(ray, address, jobs)
    try:
        remote = ray.remote(num_cpus=1, max_retries=0)(work)  # Ray's own count leaves out kills for lack of memory
        stored, errors = cache(lambda path: ray.put(content_of(path))), ray.exceptions
        lost = errors.WorkerCrashedError, errors.OutOfMemoryError, errors.NodeDiedError, errors.ObjectLostError
        running: dict[Any, tuple[int, int]] = {}

        def submit(index: int, deaths: int) -> None:
            running[remote.remote(orders[index], *map(stored, orders[index].files.values()))] = index, deaths

        for index in range(len(orders)):
            submit(index, 0)
        while running:
            (done,), _ = ray.wait(list(running))
            index, deaths = running.pop(done)
            try:
                outcome = ray.get(done)
            except errors.RayError as error:
                died = isinstance(error, (*lost, errors.LocalRayletDiedError))
                if died and deaths < RETRIES:
                    submit(index, deaths + 1)
                    continue
                outcome = Outcome(error=DIED if died else str(error).strip())
            yield index, outcome
    finally:
        if own:
            ray.shutdown()


def _connect(ray: Any, address: str | None, jobs: int | None) -> None:
    """With no address, a cluster of this machine alone."""
    quiet = {"log_to_driver": False, "logging_level": "error"}
    if address is None:
        ray.init("local", num_cpus=jobs, include_dashboard=False, _node_ip_address="127.0.0.1", **quiet)
        return
    try:
        host, _, port = address.removeprefix("ray://").rpartition(":")
        if address != "auto":  # Ray itself would go on trying for many minutes
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        ray.init(address, **quiet)
    except (OSError, ValueError, OverflowError) as error:
        raise SatCacheError(
            f"no Ray cluster answers at {address} ({error}); give the HOST:PORT of `ray start`"
        ) from None
