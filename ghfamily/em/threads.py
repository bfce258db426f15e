"""Keeping BLAS and OpenMP to one thread while ours run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _pools(user_api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=user_api)


@cache
def _keep_freed_memory() -> None:
    """Free one large array, untouched. glibc then keeps freed work arrays of up to that size.

    Otherwise it hands them back after every block, and the next block faults them in again.
    """
    np.empty(30_000_000, np.uint8)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Products of blocks are too small to share out, and one thread makes them reproducible.

    The BLAS setting is global, so the first thread to enter sets it and the last one restores it.
    OpenMP's belongs to the calling thread.
    """
    global _users, _limiter
    _keep_freed_memory()
    with _lock:
        if not _users:
            _limiter = _pools("blas").limit(limits=1)
        _users += 1
    try:
        with _pools("openmp").limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limiter.restore_original_limits()
