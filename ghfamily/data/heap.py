"""Keeping glibc from handing work arrays back to the system after every block.

The next block would fault the same pages in again, which can cost more than its arithmetic.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

_LARGEST_ARRAY = 30_000_000  # bytes
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _DEFAULT_MMAP_THRESHOLD = -1, -3, 128 * 1024


@contextmanager
def keep_freed_memory() -> Iterator[None]:
    """Let the heap keep freed arrays. With another C library this does nothing."""
    libc, trim = _glibc(), os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if libc is None or not trim.isdigit() or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    # Dask starts its workers with this variable, which stops the thresholds from adapting.
    libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_ARRAY)
    libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_ARRAY)
    try:
        yield
    finally:
        libc.mallopt(_M_MMAP_THRESHOLD, _DEFAULT_MMAP_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, int(trim))


@cache
def _glibc() -> Any:
    if platform.libc_ver()[0] != "glibc":
        return None
    np.empty(_LARGEST_ARRAY, np.uint8)  # freeing it, untouched, makes the thresholds adapt
    return ctypes.CDLL(None)
