"""Threads, progress bars and prompt interruption.

Kernels release the GIL and run on ordinary Python threads. Unlike Numba's own parallel loops, that
leaves the main thread free to draw progress and to take Ctrl-C, and it is safe after a fork.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numba
import numpy as np
from tqdm import tqdm

if "ipykernel" in sys.modules:  # PyVista imports this, which complains if there are no widgets
    with warnings.catch_warnings(action="ignore"):
        import tqdm.auto as _  # noqa: F401

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def progress(label: str, total: float | None) -> tqdm:
    """A bar that appears only on a terminal, and only once the work has proved long."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    if total is None:
        layout = "{desc}: {n} steps, {elapsed}"
    return tqdm(desc=label, total=total, delay=1.5, leave=False, disable=None, bar_format=layout)


class Meter:
    """Shared with long kernels: each adds its finished work to `done` and obeys `stop`."""

    def __init__(self, bar: tqdm, tasks: int) -> None:
        self.bar = bar
        self.done = np.zeros((tasks, 8))  # a cache line for each task
        self.stop = np.zeros(1, np.bool_)

    def show(self) -> None:
        self.bar.update(min(self.done.sum(), self.bar.total) - self.bar.n)


def run_tasks(
    work: Callable[[Item], Result], items: Sequence[Item], meter: Meter | None = None
) -> list[Result]:
    """`[work(item) for item in items]`, on all threads."""
    if len(items) <= 1 and meter is None:
        return [work(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        try:
            futures = [pool.submit(work, item) for item in items]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if meter:
                    meter.show()
        except BaseException:
            if meter:
                meter.stop[0] = True
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]


def run_chunks(
    work: Callable[[int, int], Result], count: int, size: int, label: str
) -> list[Result]:
    """`work(start, stop)` over `range(count)` in pieces of `size`, on all threads."""
    starts = range(0, count, size)
    if len(starts) <= 1:
        return [work(0, count)]
    with progress(label, len(starts)) as bar, single_blas_thread():
        meter = Meter(bar, len(starts))

        def piece(start: int) -> Result:
            result = work(start, min(start + size, count))
            meter.done[start // size, 0] = 1
            return result

        return run_tasks(piece, starts, meter)


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The limit is process-wide, so overlapping callers share it and the last one lifts it."""

    lock = Lock()
    holders = 0
    limiter: Any = None


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS from starting threads of its own underneath ours."""
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.limiter = _blas_libraries().limit(limits=1)
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.limiter.restore_original_limits()
