"""Writing a command's results."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import manifoldfp as mfp

from .._io.files import writable
from .._plotting.export import VTK_SUFFIXES, write_csv, write_vtk
from .._runtime.checks import Array, require_choice

WINDOW = ""  # --plot without a file name


def check_outputs(arguments: Namespace, inputs: list[str]) -> None:
    """Fail before the work, not after it."""
    for path in arguments.out:
        require_choice(
            writable(path).suffix.lower(), "--out format", (*VTK_SUFFIXES, ".csv", ".npz")
        )
        if Path(path).exists() and any(Path(x).exists() and Path(path).samefile(x) for x in inputs):
            raise ValueError(f"--out {path} would overwrite the input; choose another name")
    if arguments.plot:
        from .._plotting.plot import require_image_path

        require_image_path(arguments.plot)


def write_arrays(arguments: Namespace, q: mfp.Generator, arrays: dict[str, Array]) -> None:
    for path in arguments.out:
        suffix = Path(path).suffix.lower()
        if suffix == ".npz":
            mfp.save(path, q, arrays=arrays)
        else:
            (write_csv if suffix == ".csv" else write_vtk)(path, q.cells, arrays)
        print(f"wrote {path}")


def picture_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("log", "free_energy", "outlines", "style")}


def draw(arguments: Namespace, cells: mfp.Tessellation, values: Array, **options: Any) -> None:
    if arguments.plot is None:
        return
    mfp.plot(
        cells, values, screenshot=arguments.plot or None, **picture_options(arguments) | options
    )
    if arguments.plot != WINDOW:
        print(f"wrote {arguments.plot}")
