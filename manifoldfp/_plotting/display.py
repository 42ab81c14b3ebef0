"""What this machine can draw on."""

import base64
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from .._runtime.processes import python_process
from .._runtime.streams import silenced

WHAT_TO_INSTALL = (
    "install a driver (Debian, Ubuntu: apt install libgl1 libgl1-mesa-dri; Fedora: dnf install "
    "mesa-libGL mesa-dri-drivers), or write a page with view(..., path='view.html')"
)
# Without OpenGL, VTK takes the whole process down. So it is tried in another one first.
_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.AddRenderer(vtkRenderer())
window.Render()
print(window.GetClassName() if window.SupportsOpenGL() else "")
"""


@cache
def opengl_window() -> str:
    """The kind of window that VTK renders in here, or "" if it cannot render."""
    try:
        with python_process(_PROBE, stdout=subprocess.PIPE) as probe:
            answer = probe.communicate(timeout=120)[0]
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.decode(errors="replace").strip() if probe.returncode == 0 else ""


def has_screen() -> bool:
    return opengl_window() not in ("", "vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def show_inline(kind: str, content: bytes | str, description: str) -> None:
    """In a notebook. `kind` is a MIME type."""
    from IPython.display import display

    if isinstance(content, bytes):
        content = base64.b64encode(content).decode()
    display({kind: content, "text/plain": f"<{description}>"}, raw=True)


@contextmanager
def quiet_graphics() -> Iterator[None]:
    """VTK and the graphics drivers complain as they try one kind of window after another."""
    from .._io.vtk_log import captured_vtk_log

    with silenced(2), captured_vtk_log():
        yield
