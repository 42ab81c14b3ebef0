"""Moving pictures."""

import base64
import errno
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._geometry.fields import Field
from .._geometry.tessellation import Tessellation, require_cells
from .._io.files import PathLike, replacing, writable
from .._runtime.checks import finite_array, positive_number, require_choice
from .._runtime.tasks import progress
from .._runtime.types import Array
from .canvases import figure_for, painter
from .chart import figure_pixels
from .colouring import fading_range, plotted_values
from .composition import compose
from .display import in_notebook, show_inline

MOVIE_SUFFIXES = (".gif", ".mp4")
_MOST_FRAMES = 10_000


def animate(
    cells: Tessellation,
    frames: Iterable[Field | tuple[float, Array]],
    path: PathLike | None = None,
    *,
    times: Sequence[float] | Array | None = None,
    fps: float = 12,
    title: str | None = None,
    **options: Any,
) -> None:
    """Write a GIF, or an MP4 if FFmpeg is installed, with one colour scale for all frames.

    The view takes in the whole evolution. Where a peak falls so far that later frames would be
    dark, the scale is logarithmic, unless `log` or `clim` is given. A notebook plays the movie.

    Parameters
    ----------
    cells : Tessellation
        The domain.
    frames : (frames, n) array, or an iterable of values or of (time, values)
        What `evolve` and `evolve_frames` return will do; cut `iterate` short with `islice`.
    path : path, optional
        Needed except in a notebook.
    times : sequence of float, optional
        Shown above the frames.
    fps : float
        Frames per second.
    title : str, optional
        Shown above every frame.
    **options
        As for `plot`.

    Returns
    -------
    None

    See Also
    --------
    plot : A still picture.
    view : A page with a slider for time.

    Examples
    --------
    >>> cells = mfp.tessellate_grid([(0, 1)], 20)
    >>> frames = mfp.evolve_frames(mfp.assemble(cells), lambda y: 2 * y[:, 0], [0, 0.1, 0.2])
    >>> mfp.animate(cells, frames, "spreading.gif")
    """
    require_cells(cells)
    if path is None:
        if not in_notebook():
            raise ValueError("outside a notebook a movie needs a path, such as 'movie.gif'")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "movie.gif"
            return animate(cells, frames, path, times=times, fps=fps, title=title, **options)
    require_movie_path(path)
    positive_number(fps, "fps")
    # The frames wait on disk until the colour scale is known.
    with tempfile.TemporaryFile() as store:
        stamps: list[float | None] = []
        for frame in frames:
            stamp, field = _stamped(frame)
            stamps.append(stamp)
            store.write(plotted_values(cells, field).tobytes())
            if len(stamps) > _MOST_FRAMES:
                raise ValueError(f"there are over {_MOST_FRAMES:,} frames; take fewer")
        if not stamps:
            raise ValueError("frames is empty; give one or more")
        if times is not None:
            if finite_array(times, "times").shape != (len(stamps),):
                raise ValueError(f"times must have one entry for each of the {len(stamps)} frames")
            stamps = list(times)

        store.flush()
        stored = np.memmap(store, float, "r", shape=(len(stamps), len(cells)))
        if not {"log", "clim", "free_energy"} & options.keys() and (limits := fading_range(stored)):
            options = options | {"log": True, "clim": limits}
        picture = compose(cells, 0.0, stored, **options)
        with (
            replacing(path) as temporary,
            painter(picture) as paint,
            progress("drawing", len(stamps)) as bar,
        ):

            def images() -> Iterator[Array]:
                for values, time in zip(stored, stamps, strict=True):
                    words = [title, None if time is None else f"t = {time:.4g}"]
                    figure, axes = figure_for(picture)
                    paint(axes, values, ", ".join(filter(None, words)) or " " * any(stamps))
                    yield figure_pixels(figure)
                    bar.update()

            (_write_gif if temporary.suffix.lower() == ".gif" else _write_mp4)(
                temporary, images(), fps
            )
    if in_notebook():
        _play(Path(path).expanduser())


def _play(path: Path) -> None:
    data = base64.b64encode(path.read_bytes()).decode()
    if path.suffix.lower() == ".gif":
        element = f'<img alt="movie" src="data:image/gif;base64,{data}">'
    else:
        element = f'<video controls loop autoplay muted src="data:video/mp4;base64,{data}"></video>'
    show_inline("text/html", element, "movie")


def _stamped(frame: object) -> tuple[float | None, Field]:
    if isinstance(frame, tuple) and len(frame) == 2 and np.ndim(frame[1]) == 1:
        return frame
    return None, cast(Field, frame)


def require_movie_path(path: PathLike) -> None:
    suffix = writable(path).suffix.lower()
    require_choice(suffix, "movie format", MOVIE_SUFFIXES)
    if suffix == ".mp4":
        _encoder()


def _encoder() -> str:
    if found := shutil.which("ffmpeg"):
        return found
    if not find_spec("imageio_ffmpeg"):
        raise ValueError("MP4 needs FFmpeg: pip install imageio-ffmpeg, or write a .gif")
    from imageio_ffmpeg import get_ffmpeg_exe

    return str(get_ffmpeg_exe())


def _write_gif(path: Path, images: Iterator[Array], fps: float) -> None:
    from PIL import Image

    def dithered(pixels: Array) -> Image.Image:
        """A GIF has 256 colours. Diffusing the error hides the bands, and white stays white."""
        image, white = Image.fromarray(pixels), (pixels == 255).all(axis=2)
        palette = image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
        indices = np.array(image.quantize(palette=palette, dither=Image.Dither.FLOYDSTEINBERG))
        result = Image.fromarray(np.where(white, 255, indices).astype(np.uint8))
        result.putpalette(((palette.getpalette() or []) + [0] * 765)[:765] + [255] * 3)
        return result

    frames = map(dithered, images)
    next(frames).save(path, save_all=True, append_images=frames, duration=1000 / fps, loop=0)


def _write_mp4(path: Path, images: Iterator[Array], fps: float) -> None:
    first = next(images)
    height, width = first.shape[:2]
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i -"
    even = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p"
    words = [_encoder(), "-loglevel", "error", *source.split(), *even.split(), str(path.resolve())]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        with suppress(BrokenPipeError):  # its own complaint says more
            for pixels in chain([first], images):
                encoder.stdin.write(pixels.tobytes())
        complaint = encoder.communicate()[1].decode(errors="replace")
    # Some releases report a full disk, and then exit as if all were well.
    if encoder.returncode or os.strerror(errno.ENOSPC) in complaint:
        cause = " ".join(complaint.split())[-200:] or f"exit code {encoder.returncode}"
        raise OSError(f"FFmpeg failed ({cause}); check that the disk has room, or write a .gif")
