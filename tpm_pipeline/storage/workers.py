"""Worker processes, for work that holds Python's lock too often for threads to use both cores.

They are loky's, because the standard library's would run a user's script again in each.
"""

import atexit
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from importlib import import_module
from typing import TypeVar

from tpm_pipeline.contracts.errors import TpmError

from . import allocators

Result = TypeVar("Result")
MONTHS_AT_ONCE = 2
_IDLE_SECONDS = 10  # after which a worker ends, and gives back its memory
_LEAK_BYTES = 1_500_000_000


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _prepare(module: str, parent: int) -> None:
    """In a new worker. Ctrl-C is left to its parent, which lets the months in hand finish."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a dead parent's id stays, and the worker ends when it is idle
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    with allocators.importing_for_good():
        import_module(module)


def _environment() -> dict[str, str]:
    from loky import cpu_count

    return allocators.FOR_A_NEW_PROCESS | {
        # With more threads than its share of the cores, Polars only spends time in waking them.
        "POLARS_MAX_THREADS": str(max(1, cpu_count() // MONTHS_AT_ONCE)),
        # loky would take the memory that is kept for the next month for a leak, and start the worker again.
        "LOKY_MAX_MEMORY_LEAK_SIZE": str(_LEAK_BYTES),
    }


class _SharedPool:
    """One pool for every thread. loky's reusable executor would give each month's thread a pool of its own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executor: Executor | None = None

    def submit(self, module: str, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        """New workers import the module first. If a worker has died, they are all replaced."""
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._executor:
                with suppress(BrokenExecutor):
                    return self._executor.submit(work, *arguments)
            self._executor = ProcessPoolExecutor(
                MONTHS_AT_ONCE,
                timeout=_IDLE_SECONDS,
                initializer=_prepare,
                initargs=(module, os.getpid()),
                env=_environment(),
            )
            return self._executor.submit(work, *arguments)

    def close(self) -> None:
        self._executor = None


_POOL = _SharedPool()
atexit.register(_POOL.close)  # loky prints an error if a pool outlasts the modules that it uses


def may_have_workers() -> bool:
    """A daemon process, such as one of Celery's, may not."""
    return not multiprocessing.current_process().daemon


def start_for(work: Callable[..., object]) -> None:
    """Have the workers import the function, without waiting for them."""
    _POOL.submit(work.__module__, int)


def in_a_worker(work: Callable[..., Result], *arguments: object) -> Result:
    """The function's result or its error. It is given copies of the arguments."""
    try:
        return _POOL.submit(work.__module__, work, *arguments).result()
    except BrokenExecutor:
        raise TpmError(
            "The process that was reading it was ended, perhaps for want of memory. "
            "Close other programs, and run again."
        ) from None
