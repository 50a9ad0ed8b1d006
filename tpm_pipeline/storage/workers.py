"""Worker processes, for work that holds Python's lock too often for threads to use both cores.

They are loky's, because the standard library's would run a user's script again in each.
"""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from importlib import import_module
from typing import TypeVar

from tpm_pipeline.contracts.errors import TpmError

from . import allocators

Result = TypeVar("Result")
MONTHS_AT_ONCE = 2
_IDLE_SECONDS = 10  # after which a worker ends, and gives back its memory


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _prepare(module: str, parent: int) -> None:
    """In a new worker. Ctrl-C is left to its parent, which lets the months in hand finish."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows a dead parent's id stays, and the worker ends when it is idle
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    gc.disable()  # what is imported is never garbage
    import_module(module)
    gc.freeze()
    gc.enable()


def _pool(work: Callable[..., object]) -> Executor:
    from loky import get_reusable_executor

    return get_reusable_executor(
        MONTHS_AT_ONCE,
        timeout=_IDLE_SECONDS,
        initializer=_prepare,
        initargs=(work.__module__, os.getpid()),
        env=allocators.FOR_A_NEW_PROCESS,
    )


def may_have_workers() -> bool:
    """A daemon process, such as one of Celery's, may not."""
    return not multiprocessing.current_process().daemon


def start_for(work: Callable[..., object]) -> None:
    """Have the workers import the function, without waiting for them."""
    _pool(work).submit(int)


def in_a_worker(work: Callable[..., Result], *arguments: object) -> Result:
    """The function's result or its error. It is given copies of the arguments."""
    try:
        return _pool(work).submit(work, *arguments).result()
    except BrokenExecutor:
        raise TpmError(
            "The process that was reading it was ended, perhaps for want of memory. "
            "Close other programs, and run again."
        ) from None
