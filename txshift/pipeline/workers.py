"""Processes that compute jobs. They stay alive between jobs, can be stopped in mid-fit, and end with their parent."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import LifoQueue
from typing import Self

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

from txshift.garbage import collect_seldom
from txshift.pipeline.job import Failure, Job, StageFile
from txshift.stages.base import Step

MOST_BY_DEFAULT = 8
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky would take the compiler's memory, or a large trial's, for a leak and restart the process.
NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60)}
# Without it loky's processes start with the working directory on their path, and take a user's random.py for Python's.
SAFE_PATH = "PYTHONSAFEPATH"


class Workers:
    """Each process has a pool of its own, so that one which dies takes only its own job. None starts until needed."""

    def __init__(self, count: int) -> None:
        self._safe_path_was = os.environ.get(SAFE_PATH, "")
        os.environ[SAFE_PATH] = "1"
        self._pools = [_new_pool() for _ in range(count)]
        self._idle: LifoQueue[int] = LifoQueue()
        self._closed = False
        for slot in range(count):
            self._idle.put(slot)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for pool in self._pools:
            pool.shutdown(kill_workers=True)
        os.environ[SAFE_PATH] = self._safe_path_was  # empty counts as unset

    def warm_up(self) -> None:
        """Start them now, so that they import their libraries while something else is awaited."""
        for pool in self._pools:
            pool.submit(_import_libraries)

    def compute(self, job: Job[Step]) -> StageFile | Failure:
        """A process may have been killed while it was idle, so a job gets a second one."""
        slot = self._idle.get()
        try:
            with suppress(BrokenProcessPool):
                return self._compute_in(slot, job)
            return self._compute_in(slot, job)
        except BrokenProcessPool as error:
            return Failure("its process died, perhaps for want of memory: try fewer --workers", str(error))
        finally:
            self._idle.put(slot)

    def _compute_in(self, slot: int, job: Job[Step]) -> StageFile | Failure:
        try:
            return self._pools[slot].submit(job.compute).result()
        except BrokenProcessPool:
            if not self._closed:
                self._pools[slot] = _new_pool()
            raise


def default_workers() -> int:
    """The cores that this process may use. Beyond a few, Prefect itself is the limit."""
    return min(cpu_count(), MOST_BY_DEFAULT)


def _new_pool() -> ProcessPoolExecutor:
    setting = os.getpid(), [str(Path(folder).absolute()) for folder in sys.path]
    return ProcessPoolExecutor(1, initializer=_start_worker, initargs=setting, env=ONE_THREAD | NO_RESTARTS)


def _start_worker(parent: int, path: list[str]) -> None:
    collect_seldom()
    sys.path[:] = path  # loky takes a notebook's "" for the folder it started in, though it may have moved since
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which stops us
    threading.Thread(target=_end_with, args=(psutil.Process(parent),), daemon=True).start()


def _import_libraries() -> None:
    for module in ("txshift.learners.catalog", "matplotlib.backends.backend_pdf", "matplotlib.figure"):
        import_module(module)


def _end_with(parent: psutil.Process) -> None:
    try:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    finally:
        psutil.Process().kill()
