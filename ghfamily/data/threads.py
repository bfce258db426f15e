"""Our own threads, and keeping BLAS to one thread while they run."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ghfamily.data.heap import keep_freed_memory

T = TypeVar("T")

_caller = threading.local()
_lock = threading.Lock()
_users = 0
_settings = ExitStack()


@contextmanager
def computing() -> Iterator[None]:
    """The setting of a fit or a prediction. No thread outlives it, even on Ctrl-C.

    NumPy's warnings are off, since bold proposals may overflow; the driver checks the totals.
    """
    if hasattr(_caller, "helpers"):
        yield
        return
    # Its threads start when first needed, and then stay warm from one pass to the next.
    _caller.helpers = ThreadPoolExecutor(1024, "ghfamily")
    try:
        with _process_settings(), np.errstate(all="ignore"), _caller.helpers:
            yield
    finally:
        del _caller.helpers


def share_out(
    function: Callable[..., T], tasks: Sequence[Sequence[Any]], n_threads: int
) -> list[T]:
    """``function(*task)`` for each task, in order. The calling thread is one of the workers."""
    if n_threads == 1 or len(tasks) < 2:
        return [function(*task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = deque(enumerate(tasks))

    def work() -> None:
        try:
            with np.errstate(all="ignore"):  # it is set for each thread
                while (item := _pop(waiting)) is not None:
                    results[item[0]] = function(*item[1])
        finally:
            waiting.clear()  # after an error or an interrupt, the others stop too

    with computing():
        helpers = [_caller.helpers.submit(work) for _ in range(min(n_threads, len(tasks)) - 1)]
        work()
        for helper in helpers:
            helper.result()
    return results


def _pop(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _process_settings() -> Iterator[None]:
    """One BLAS thread, since products of blocks are too small to share out; and a warm heap.

    Both settings are global, so the first thread to enter makes them and the last undoes them.
    """
    global _users
    with _lock:
        if not _users:
            _settings.enter_context(_blas().limit(limits=1))
            _settings.enter_context(keep_freed_memory())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _settings.close()
