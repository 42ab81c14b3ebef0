"""On a first run, a second process compiles the solver while this one compiles the geometry.

Numba compiles on one core. The two processes meet in its cache.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from .._runtime.tasks import thread_count

_SMALL_SOLVE = """
import manifoldfp as mfp
mfp.stationary(mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 12), drift=lambda y: y[:, ::-1] ** 2))
"""


class _HeadStart(event.Listener):
    helper: subprocess.Popen[bytes] | None = None
    decided = False

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        module = dispatcher.py_func.__module__ or ""
        if module.startswith("manifoldfp._linalg."):
            self.decided = True
            if self.helper:  # two processes must never write one kernel's cache at once
                self.helper.wait()
        elif module.startswith("manifoldfp.") and not self.decided:
            self.decided = True
            if dispatcher.stats.cache_path and thread_count() > 1:
                self._launch()

    def on_end(self, happening: Any) -> None:
        pass

    def _launch(self) -> None:
        with suppress(OSError):  # then this process compiles everything
            self.helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _SMALL_SOLVE],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


@contextmanager
def solver_compiled_meanwhile() -> Iterator[None]:
    listener = _HeadStart()
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.helper:
            listener.helper.kill()
            listener.helper.wait()
