"""The processes in which jobs run, here or on a Ray cluster. They end with their driver, even if it is killed."""

import math
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from pathlib import Path
from typing import Any, NamedTuple

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor, process_executor

from satcache_env.core.settings import count_of
from satcache_env.errors import SatCacheError, SatCacheWarning, require_extra, unknown
from satcache_env.plugins import packed, unpacked
from satcache_env.user_code import refusing_exit
from satcache_eval.runner.progress import progress_bar

POLL_S = 0.25
IDLE_S = 300  # for which a worker waits for another job, since a new one takes seconds to start
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE: dict[int, list[ProcessPoolExecutor]] = defaultdict(list)  # by the driver's id, as a fork cannot use them


class Job(NamedTuple):
    """A call that can be pickled. A cluster may share no disk, so there it gets the content of each of `files`."""

    call: Callable[..., Any]
    files: Sequence[Path] = ()


class Died(SatCacheError):
    """A job's process has."""


@dataclass(frozen=True)
class Workers:
    """Where jobs run. `count` is the number of processes, by default one for each core."""

    backend: str = "local"
    address: str | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if self.backend not in ("local", "ray"):
            raise unknown("backend", self.backend, ("local", "ray"))
        if self.address and self.backend != "ray":
            raise SatCacheError("--address names a Ray cluster; add --backend ray")
        if self.backend == "ray":
            require_extra("ray", "ray")
        if self.count is not None:
            count_of("jobs", self.count)

    def run(self, jobs: Sequence[Job], retries: int = 0) -> Generator[tuple[int, Any], None, None]:
        """Each job's index as it finishes, with its result or its exception. One whose process dies is tried again."""
        waiting = deque((index, 0) for index in range(len(jobs)))
        running: dict[Future[Any], tuple[int, int]] = {}
        with closing(_Cluster(self.address, self.count) if self.backend == "ray" else _Local(self.count)) as pool:
            while waiting or running:
                while waiting and len(running) < pool.size:
                    index, deaths = waiting.popleft()
                    running[pool.submit(jobs[index])] = index, deaths
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index, deaths = running.pop(future)
                    pool.release(future)
                    if not isinstance(future.exception(), pool.deaths):
                        yield index, future.exception() or future.result()
                    elif deaths < retries:
                        waiting.appendleft((index, deaths + 1))
                    else:
                        yield index, Died("a worker process has died, perhaps out of memory; --jobs 1 needs less")


def run_jobs(calls: Sequence[Callable[[], Any]], workers: int | None, label: str, show: bool) -> list[Any]:
    """The calls' results in order. The first to fail stops the rest. With one worker, they run in this process."""
    pool = Workers(count=workers)
    with progress_bar(show) as bar:
        if min(workers or cpu_count(), len(calls)) <= 1 or current_process().daemon:  # which may start no others
            with torch_on_one_thread():
                return [_quietly(call) for call in bar.track(calls, description=label)]
        results = {}
        with closing(pool.run([Job(partial(_unpack_and_run, packed(call))) for call in calls])) as finished:
            for index, result in bar.track(finished, len(calls), description=label):
                if isinstance(result, BaseException):
                    raise result
                results[index] = result
    return [results[index] for index in range(len(calls))]


def new_worker(idle_s: float | None = None) -> ProcessPoolExecutor:
    """One process with one thread. Unlike Python's own, loky's do not run the user's script again."""
    return ProcessPoolExecutor(1, env=ONE_THREAD, timeout=idle_s, initializer=_begin_working, initargs=(os.getpid(),))


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """As in a worker. On a busy machine, the threads of a small network spend most of their time on each other."""
    torch = sys.modules.get("torch")
    with ExitStack() as stack:
        if torch:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def _unpack_and_run(data: bytes) -> Any:
    with unpacked(data) as call:
        return _quietly(call)


def _quietly(call: Callable[[], Any]) -> Any:
    """Warnings about the input were given once, before the jobs started."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning), refusing_exit():
        return call()


class _Local:
    """Each process is a pool of its own, so that one that dies takes only its own job with it."""

    deaths: tuple[type[Exception], ...] = (BrokenExecutor,)

    def __init__(self, count: int | None) -> None:
        self.size = count or cpu_count()
        self.idle = _IDLE[os.getpid()]
        self.busy: dict[Future[Any], ProcessPoolExecutor] = {}

    def submit(self, job: Job) -> Future[Any]:
        call = partial(_as_in_the_driver, Path.cwd(), list(sys.path), dict(os.environ), job.call)
        while True:
            worker = self.idle.pop() if self.idle else new_worker(IDLE_S)
            with suppress(BrokenExecutor):  # it died while it was idle
                future = worker.submit(call)
                self.busy[future] = worker
                return future

    def release(self, future: Future[Any]) -> None:
        worker = self.busy.pop(future)
        if not isinstance(future.exception(), self.deaths):
            self.idle.append(worker)

    def close(self) -> None:
        for worker in self.busy.values():
            worker.shutdown(kill_workers=True)


def _as_in_the_driver(folder: Path, path: list[str], variables: dict[str, str], call: Callable[[], Any]) -> Any:
    """These may have changed since the worker started."""
    os.chdir(folder)
    sys.path[:] = path
    os.environ.clear()
    os.environ.update(variables | ONE_THREAD)
    return call()


def _begin_working(driver: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and is for the driver to handle
    # loky would take a large world or a growing replay for a leak, and replace this process. It has no option for that.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    if os.name == "posix":  # Windows keeps a dead parent's id, and os.kill ends a process there
        threading.Thread(target=_watch, args=(driver, os.getppid()), daemon=True).start()


def _watch(driver: int, parent: int) -> None:
    """An orphan gets a new parent. The driver may also have died before this worker could note its first one."""
    with suppress(OSError):
        while os.getppid() == parent:
            os.kill(driver, 0)  # which only asks whether it exists
            time.sleep(POLL_S)
    os._exit(1)


class _Cluster:
    size = math.inf  # Ray queues the jobs itself

    def __init__(self, address: str | None, count: int | None) -> None:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if address is None:  # despite its name, this is how Ray is kept on 127.0.0.1; it is read at import
            os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
        import ray

        self.ray = ray
        self.own = not ray.is_initialized()
        if self.own:
            _connect(ray, address, count)
        kinds = "WorkerCrashed", "OutOfMemory", "NodeDied", "ObjectLost", "LocalRayletDied"
        self.deaths = tuple(getattr(ray.exceptions, f"{kind}Error") for kind in kinds)
        # Ray's own count of retries leaves out kills for lack of memory.
        self.remote = ray.remote(num_cpus=1, max_retries=0)(lambda call, *contents: call(*contents))
        self.contents: dict[Path, Any] = {}

    def submit(self, job: Job) -> Future[Any]:
        """A file that has gone is sent empty, so that its job fails as it does for any other change to it."""
        for path in set(job.files) - self.contents.keys():
            self.contents[path] = self.ray.put(path.read_bytes() if path.is_file() else b"")
        return self.remote.remote(job.call, *(self.contents[path] for path in job.files)).future()

    def release(self, future: Future[Any]) -> None:
        pass

    def close(self) -> None:
        if self.own:
            self.ray.shutdown()


def _connect(ray: Any, address: str | None, count: int | None) -> None:
    """With no address, a cluster of this machine alone."""
    quiet = {"log_to_driver": False, "logging_level": "error"}
    if address is None:
        ray.init("local", num_cpus=count, include_dashboard=False, _node_ip_address="127.0.0.1", **quiet)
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
