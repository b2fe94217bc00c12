"""Worker processes that end when their driver does, even if it is killed."""

import math
import os
import signal
import threading
import time

from joblib.externals.loky import process_executor

POLL_S = 0.25
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def begin_working(driver: int) -> None:
    """Call it as a worker starts, with the process id of the driver."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and is for the driver to handle
    # loky would take a large world or a growing replay for a leak, and replace this process. It has no option for that.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    end_with(driver)


def end_with(driver: int) -> None:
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
