"""Threads for steps so short that starting them anew each time would show."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from ..._runtime.tasks import thread_count

_FEWEST_ROWS = 20_000


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One for each `process`, since threads do not survive a fork."""
    return ThreadPoolExecutor(size)


def on_threads(work: Callable[..., Any], spans: Sequence[tuple[int, ...]]) -> list[Any]:
    """`[work(*span) for span in spans]`. A span starts with its first row and its last."""
    count = min(thread_count(), len(spans))
    if count == 1 or spans[-1][1] < _FEWEST_ROWS:
        return [work(*span) for span in spans]
    results, waiting = [None] * len(spans), iter(range(len(spans)))

    def take() -> None:
        for k in waiting:
            results[k] = work(*spans[k])

    helpers = [_pool(os.getpid(), thread_count() - 1).submit(take) for _ in range(count - 1)]
    take()
    for helper in helpers:
        helper.result()
    return results
