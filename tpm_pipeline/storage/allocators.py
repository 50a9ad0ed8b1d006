"""Having the memory allocators keep what is freed, and the garbage collector do less.

Each batch of days needs as much memory as the last, and fresh pages from the system cost a tenth of a run's time.
"""

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_MMAP_THRESHOLD = 32 << 20
_TRIM_THRESHOLD = 256 << 20
_ARENAS = 4  # with one for each thread, what one thread has freed would be of no use to the next
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # at the default of 700, collecting takes a twentieth of a run
_FOR_POLARS = {"_RJEM_MALLOC_CONF": "dirty_decay_ms:10000"}
FOR_A_NEW_PROCESS = {
    "MALLOC_MMAP_THRESHOLD_": str(_MMAP_THRESHOLD),
    "MALLOC_TRIM_THRESHOLD_": str(_TRIM_THRESHOLD),
    **_FOR_POLARS,
}
"""Environment variables, for glibc's allocator and Polars'."""


def keep_freed_memory() -> None:
    """In this process, which must not have imported Polars yet."""
    os.environ.update(_FOR_POLARS)
    if platform.libc_ver()[0] == "glibc":
        m_trim_threshold, m_mmap_threshold, m_arena_max = -1, -3, -8  # from malloc.h
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(m_mmap_threshold, _MMAP_THRESHOLD)
        mallopt(m_trim_threshold, _TRIM_THRESHOLD)
        mallopt(m_arena_max, _ARENAS)


@contextmanager
def importing_for_good() -> Iterator[None]:
    """What the block imports is never garbage, and every thread would wait while the collector walked it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
