"""--plot, and the flags that shape a picture."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import manifoldfp as mfp

from .._io.files import writable
from .._runtime.checks import require_choice
from .._runtime.types import Array
from .inputs import read_numbers
from .outputs import wrote

WINDOW = ""  # --plot without a file name


def check_picture(arguments: Namespace) -> None:
    """Fail before the work, not after it."""
    picture_options(arguments)
    if arguments.plot:
        from .._plotting.plot import IMAGE_SUFFIXES, PAGE_SUFFIXES

        require_choice(
            writable(arguments.plot).suffix.lower(),
            "picture format",
            IMAGE_SUFFIXES + PAGE_SUFFIXES,
        )


def picture_options(arguments: Namespace) -> dict[str, Any]:
    """Those that were given, so that the others keep their defaults."""
    given = vars(arguments)
    options = {k: given.get(k) for k in ("log", "free_energy", "outlines", "style", "cmap")}
    options = {name: value for name, value in options.items() if value}
    for name, count, sample in (("view", 3, "1,-1,1"), ("clim", 2, "0,1"), ("size", 2, "800x600")):
        if (text := given.get(name)) is not None:
            numbers = read_numbers(text.lower().replace("x", ",") if name == "size" else text)
            if numbers is None or len(numbers) != count:
                raise ValueError(f"--{name} needs {count} numbers, such as {sample}, not {text!r}")
            options[name] = tuple(numbers.tolist())
    if "cmap" in options:
        import matplotlib

        if options["cmap"] not in matplotlib.colormaps:
            raise ValueError(f"--cmap {options['cmap']!r} is unknown; try viridis, magma or RdBu")
    return options


def draw(
    arguments: Namespace, cells: mfp.Tessellation, fields: Mapping[str, Array], **options: Any
) -> None:
    """A page or a window has all the `fields`. A still picture has the first, at its last time."""
    if arguments.plot is None:
        return
    from .._plotting.display import has_screen
    from .._plotting.plot import PAGE_SUFFIXES

    options |= picture_options(arguments)
    if arguments.plot == WINDOW and not has_screen():
        raise OSError("there is no display to open a window on; save it with --plot view.html")
    if arguments.plot == WINDOW or Path(arguments.plot).suffix.lower() in PAGE_SUFFIXES:
        options.pop("contours", None)
        mfp.view(cells, fields, path=arguments.plot or None, **options)
    else:
        (name, values), times = next(iter(fields.items())), options.pop("times", None)
        if times is not None and values.ndim == 2 and len(values) == len(times):
            values, options["title"] = values[-1], f"t = {times[-1]:.4g}"
        values = (
            values if values.ndim == 1 else (values.reshape(len(values), -1) ** 2).sum(1) ** 0.5
        )
        label = None if options.get("free_energy") else name
        mfp.plot(cells, values, screenshot=arguments.plot, label=label, **options)
    if arguments.plot != WINDOW:
        wrote(arguments, arguments.plot)
