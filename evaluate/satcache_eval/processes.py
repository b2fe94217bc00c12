"""Worker processes that end when their driver does, even if it is killed."""

import os
import threading
import time

POLL_S = 0.25
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def end_with(driver: int) -> None:
    """Call it as a worker starts, with the process id of the driver."""
    if os.name == "posix":  # Windows keeps a dead parent's id, and os.kill ends a process there
        threading.Thread(target=_watch, args=(driver, os.getppid()), daemon=True).start()


def _watch(driver: int, parent: int) -> None:
    """An orphan gets a new parent. The driver may also have died before this worker could note its first one."""
    while os.getppid() == parent and _exists(driver):
        time.sleep(POLL_S)
    os._exit(1)


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True
