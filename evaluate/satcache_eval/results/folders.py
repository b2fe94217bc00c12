"""Output folders: nothing in one is replaced unasked, and two runs never share one."""

import glob
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from satcache_env import SatCacheError
from satcache_env.files.staging import recover

UNFINISHED = "replacement.unfinished"  # the subfolder of a long run that will replace the folder's files


def new_folder(name: str) -> Path:
    """A path under runs/ that does not exist yet. What killed runs left in such folders is cleared up first."""
    for earlier in Path("runs").glob(f"{glob.escape(name)}-*"):
        with suppress(SatCacheError):
            recover(earlier)
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    return next(path for i in count(1) if not (path := Path("runs", stem + f"-{i}" * (i > 1))).exists())


@contextmanager
def claim(folder: Path, protected: Sequence[str], mend: str) -> Iterator[None]:
    """Hold the folder for one run. Refuses it if it has any of the `protected` files."""
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SatCacheError(f"another run is writing to {folder}; wait for it, or choose another --out") from None
    except OSError as error:
        raise SatCacheError(f"cannot use {folder} as a folder ({error.strerror}); choose another --out") from None
    try:
        recover(folder)
        for name in protected:
            if (folder / name).exists():
                raise SatCacheError(f"{folder} already holds {name}; choose another --out{mend and ', or '}{mend}")
        yield
    finally:
        lock.release()
