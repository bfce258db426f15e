"""Our own threads, and keeping BLAS to one thread while they run."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_caller = threading.local()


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
        with _one_blas_thread(), np.errstate(all="ignore"), _caller.helpers:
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


def _is_limited() -> bool:
    return all(library.num_threads == 1 for library in _blas().lib_controllers)


class _SharedLimit:
    """Holds a process-wide BLAS to one thread while any call is computing.

    threadpoolctl lets only the thread that set such a limit lift it. Calls overlap and end in any
    order, so a thread of its own does both.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users and not _is_limited():
                with ExitStack() as undo:
                    owner, limit = undo.enter_context(ThreadPoolExecutor(1)), ExitStack()
                    undo.callback(lambda: owner.submit(limit.close).result())
                    owner.submit(lambda: limit.enter_context(_blas().limit(limits=1))).result()
                    self._undo = undo.pop_all()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_shared_limit = _SharedLimit()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Products of blocks are too small to share out. Some libraries count for each thread."""
    with _shared_limit, nullcontext() if _is_limited() else _blas().limit(limits=1):
        yield
