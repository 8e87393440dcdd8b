"""Who gets the cores: never BLAS, and a few threads of our own unless workers share them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from itertools import chain, islice
from types import FunctionType
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# NumPy takes Python's lock between calls, so more threads than this only wait for each other.
_MOST_THREADS = min(os.cpu_count() or 1, 3)
_threads = ContextVar("threads", default=_MOST_THREADS)


@contextmanager
def one_core() -> Iterator[None]:
    """For a job that shares the machine with others of its kind."""
    token = _threads.set(1)
    try:
        yield
    finally:
        _threads.reset(token)


def threaded(work: Callable[[Item], Result], items: Iterable[Item], least: int) -> Iterator[Result]:
    """``map``, on threads if there are ``least`` items. Only that many are held at a time."""
    items = iter(items)
    first = list(islice(items, least))
    if len(first) < least or _threads.get() == 1:
        yield from map(work, chain(first, items))
        return
    with ThreadPoolExecutor(_threads.get()) as pool:
        running: deque[Future[Result]] = deque(pool.submit(work, item) for item in first)
        del first
        for item in items:
            running.append(pool.submit(work, item))
            yield running.popleft().result()
        yield from (future.result() for future in running)


@cache
def _thread_pools() -> ThreadpoolController:
    # SciPy has a BLAS of its own, which must be loaded before it can be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


class _BlasLimit:
    """The limit is one for the whole process, so it lasts until its last user has left."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limiter = _thread_pools().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limiter.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> AbstractContextManager[None]:
    """Our products are small, and NumPy's and SciPy's thread pools fight over the cores."""
    # glibc keeps up to twice the largest block yet freed (see M_MMAP_THRESHOLD in mallopt(3)). So
    # after this untouched one, each chunk's temporaries need not be faulted in again.
    np.empty(24_000_000, dtype=np.uint8)
    return _BLAS_LIMIT


def on_one_blas_thread(cls: type[Item]) -> type[Item]:
    """For every method and property of a class.

    BLAS rounds differently on more threads, and a fit caches what it computes. So with one method
    left out, an answer's last digits would depend on what had been asked before.
    """
    for name, member in vars(cls).items():
        if isinstance(member, FunctionType):
            setattr(cls, name, _limited(member))
        elif isinstance(member, property) and member.fget:
            setattr(cls, name, property(_limited(member.fget)))
    return cls


def _limited(method: Callable[..., Result]) -> Callable[..., Result]:
    @wraps(method)
    def limited(*arguments: Any, **options: Any) -> Result:
        with one_blas_thread():
            return method(*arguments, **options)

    return limited
