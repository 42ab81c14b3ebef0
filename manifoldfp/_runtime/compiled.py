"""The one way kernels are compiled: cached, free of the GIL, and announced on first use."""

import sys
from collections.abc import Callable
from typing import Any, TextIO

import numba
from numba.core import event
from numba.extending import register_jitable


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` with the project's settings."""
    if function is None:
        return lambda function: kernel(function, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home directory is writable
        return numba.njit(**options)(function)


def lean_kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A kernel that allocates nothing, and so is spared counting references at every call."""
    return kernel(function, _nrt=False, **options)


def inner_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A lean kernel that is compiled only into its callers, which spares it a Python wrapper."""
    return register_jitable(error_model="numpy", _nrt=False, **options)(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """An inner kernel so short that passing it its arrays would cost more than its work."""
    return inner_kernel(function, forceinline=True)


class _CompileNotice(event.Listener):
    """Explains the wait, once. Only a terminal is told, unless `stream` is set."""

    stream: TextIO | None = None
    given = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if self.given or not module.startswith("manifoldfp."):
            return
        self.given = True
        stream = self.stream or (sys.stderr if sys.stderr and sys.stderr.isatty() else None)
        if stream:
            print("manifoldfp: compiling for this machine (first use only)", file=stream)
            stream.flush()

    def on_end(self, happening: Any) -> None:
        pass


compile_notice = _CompileNotice()
event.register("numba:compile", compile_notice)
