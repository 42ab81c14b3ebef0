"""The one way kernels are compiled: cached, free of the GIL, and announced on first use."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.typing import Signature
from numba.extending import register_jitable

# What a function under Numba's `intrinsic` returns: its signature, and what generates its code.
Intrinsic = tuple[Signature, Callable[..., object]]


@cache
def _kernel_digest() -> str:
    """A hash of every module that holds a kernel, or a part of one."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        source = path.read_bytes()
        if b"_runtime.compiled import" in source or b"numba" in source:
            digest.update(source)
    return digest.hexdigest()


class _KernelCache(FunctionCache):
    """Numba's own watches only a kernel's file, though what it calls is compiled into it too."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # The version is compared before the index is unpickled, which old class names would break.
        self._cache_file._version = numba.__version__, _kernel_digest()


def kernel(function: Callable[..., object] | None = None, **options: object) -> Any:
    """`numba.njit` with the project's settings."""
    if function is None:
        return lambda function: kernel(function, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install nor the home directory is writable
        dispatcher._cache = _KernelCache(function)
    return dispatcher


def lean_kernel(function: Callable[..., object] | None = None, **options: object) -> Any:
    """A kernel that allocates nothing, and so is spared counting references at every call."""
    return kernel(function, _nrt=False, **options)


def inner_kernel(function: Callable[..., object], **options: object) -> Any:
    """A lean kernel that is compiled only into its callers, which spares it a Python wrapper."""
    return register_jitable(error_model="numpy", _nrt=False, **options)(function)


def inline_kernel(function: Callable[..., object]) -> Any:
    """An inner kernel so short that passing it its arrays would cost more than its work."""
    return inner_kernel(function, forceinline=True)


def view_kernel(function: Callable[..., object]) -> Any:
    """An inner kernel that returns a slice. A lean kernel may not, so it is pasted into callers."""
    return register_jitable(inline="always", _nrt=True)(function)


class _CompileNotice(event.Listener):
    """Explains the wait, once. Only a terminal is told, unless `stream` is set."""

    stream: TextIO | None = None
    given = False

    def on_start(self, happening: event.Event) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if self.given or not module.startswith("manifoldfp."):
            return
        self.given = True
        stream = self.stream or (sys.stderr if sys.stderr and sys.stderr.isatty() else None)
        if stream:
            print("manifoldfp: compiling for this machine (first use only)", file=stream)
            stream.flush()

    def on_end(self, happening: event.Event) -> None:
        pass


compile_notice = _CompileNotice()
event.register("numba:compile", compile_notice)
