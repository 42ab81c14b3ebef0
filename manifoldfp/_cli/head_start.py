"""On a first run, a second process compiles the solver while this one compiles the geometry.

Numba compiles on one core. The two processes meet in its cache.
"""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from numba.core import event

from .._runtime.processes import python_process
from .._runtime.tasks import thread_count

_SMALL_SOLVE = """
import manifoldfp as mfp
mfp.stationary(mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 12), drift=lambda y: y[:, ::-1] ** 2))
"""


class _HeadStart(event.Listener):
    def __init__(self, cleanup: ExitStack) -> None:
        self.cleanup, self.decided = cleanup, False
        self.helper: subprocess.Popen[bytes] | None = None

    def finish(self) -> None:
        self.decided = True
        if self.helper:
            self.helper.wait()

    def on_start(self, happening: event.Event) -> None:
        dispatcher = happening.data["dispatcher"]
        module = dispatcher.py_func.__module__ or ""
        if module.startswith("manifoldfp._linalg."):
            self.finish()  # two processes must never write one kernel's cache at once
        elif module.startswith("manifoldfp.") and not self.decided:
            self.decided = True
            if dispatcher.stats.cache_path and thread_count() > 1:
                with suppress(OSError):  # then this process compiles everything
                    self.helper = self.cleanup.enter_context(python_process(_SMALL_SOLVE))

    def on_end(self, happening: event.Event) -> None:
        pass


_current: ContextVar[_HeadStart | None] = ContextVar("head start", default=None)


@contextmanager
def solver_compiled_meanwhile() -> Iterator[None]:
    with ExitStack() as cleanup:
        listener = _HeadStart(cleanup)
        cleanup.callback(_current.reset, _current.set(listener))
        with event.install_listener("numba:compile", listener):
            yield


def wait_for_the_solver() -> None:
    """Call it once the geometry is done.

    Numba announces a compilation only after it has looked in its cache. To wait only then would be
    to compile a second time whichever kernel the helper was working on.
    """
    if listener := _current.get():
        listener.finish()
