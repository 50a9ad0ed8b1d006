"""Having the memory allocators keep what is freed.

Each batch of days needs as much memory as the last, and fresh pages from the system cost a tenth of a run's time.
"""

import ctypes
import os
import platform

_MMAP_THRESHOLD = 32 << 20
_TRIM_THRESHOLD = 256 << 20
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
        m_trim_threshold, m_mmap_threshold = -1, -3  # from malloc.h
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(m_mmap_threshold, _MMAP_THRESHOLD)
        mallopt(m_trim_threshold, _TRIM_THRESHOLD)
