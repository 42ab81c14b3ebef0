"""The library's exceptions and its one warning category."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import SupportsInt

_PACKAGE = str(Path(__file__).parent.parent / "_")[:-1]
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)
_MUTED = ContextVar("muted", default=False)


class ManifoldWarning(UserWarning):
    """The input was repaired, or a result deserves a second look."""


class ConvergenceError(RuntimeError):
    """A solver could not reach, or could not vouch for, the accuracy asked of it."""


class TooLargeError(MemoryError, ValueError):
    """The job needs too much memory or time. The message gives the estimate."""


class TooCoarseError(ValueError):
    """A question has no answer on these cells, and may have one on finer ones."""


class EmptyRegionError(TooCoarseError):
    """A region holds none of these cells, and no part of their wall."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if _MUTED.get():
        return
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ManifoldWarning, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """For a trial whose doubts are not the user's. Unlike `catch_warnings`, it is thread-safe."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    return _MUTED.get()


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collects their messages, for work that may yet be replaced by better."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)


def counted(count: SupportsInt, singular: str, plural: str | None = None) -> str:
    """A count with its noun: "1 cell", "2,048 cells"."""
    return f"{int(count):,} {singular if count == 1 else plural or singular + 's'}"


class NotOfThisKind(AttributeError, ValueError):
    """For a property that only some kinds of cells have, so that `hasattr` tells which."""
