"""On a first run, a second process compiles the solver while this one compiles the geometry.

Numba compiles on one core. The two processes meet in its cache.
"""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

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

    def on_start(self, happening: event.Event) -> None:
        dispatcher = happening.data["dispatcher"]
        module = dispatcher.py_func.__module__ or ""
        if module.startswith("manifoldfp._linalg."):
            self.decided = True
            if self.helper:  # two processes must never write one kernel's cache at once
                self.helper.wait()
        elif module.startswith("manifoldfp.") and not self.decided:
            self.decided = True
            if dispatcher.stats.cache_path and thread_count() > 1:
                with suppress(OSError):  # then this process compiles everything
                    self.helper = self.cleanup.enter_context(python_process(_SMALL_SOLVE))

    def on_end(self, happening: event.Event) -> None:
        pass


@contextmanager
def solver_compiled_meanwhile() -> Iterator[None]:
    with ExitStack() as cleanup, event.install_listener("numba:compile", _HeadStart(cleanup)):
        yield
