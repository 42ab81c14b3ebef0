"""A grid's cell data as parallel VTK image data: a piece from each rank, and an index."""

import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..._runtime.ranks import together, world
from ..._runtime.signals import unwinding_on_sigterm
from ..._runtime.types import Array
from ..files import PathLike, replacing, writable, writing

_HEAD = '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'


def checked_path(path: PathLike, dim: int) -> Path:
    with together():
        if writable(path).suffix.lower() != ".pvti" or dim > 3:
            raise ValueError(f"{path}: a grid over MPI is written as .pvti, with up to three axes")
    return Path(path).expanduser()


def write_pvti(
    path: PathLike, bounds: Array, shape: Array, layers: range, arrays: Mapping[str, Array]
) -> None:
    """This rank has the `layers` along x, in C order.

    The pieces go to a new folder, and the index is replaced last, so no result is half written.
    """
    index, rank, spare = checked_path(path, len(shape)), world().rank, 3 - len(shape)
    folder = index.with_name(world().bcast(f"{index.stem}.{secrets.token_hex(4)}.pieces"))

    def extent(span: range) -> str:
        return f"{span.start} {span.stop}" + "".join(f" 0 {n}" for n in [*shape[1:], *[0] * spare])

    origin, steps = (
        " ".join(map(repr, [*x.tolist(), *[fill] * spare]))
        for x, fill in ((bounds[:, 0], 0), (np.ptp(bounds, axis=1) / shape, 1))
    )
    geometry = f'Origin="{origin}" Spacing="{steps}"'
    names = (re.sub(r"[\x00-\x1f]", " ", name) for name in arrays)
    kinds = [f'type="Float64" Name={quoteattr(name)}' for name in names]
    spans = world().allgather(layers)
    with unwinding_on_sigterm(), _removed_on_failure(folder):
        with together(), writing(index):
            folder.mkdir(exist_ok=True)
            size = 8 * len(layers) * int(shape[1:].prod())
            listed = "".join(
                f'<DataArray {kind} format="appended" offset="{k * (size + 8)}"/>\n'
                for k, kind in enumerate(kinds)
            )
            with (folder / f"{rank}.vti").open("wb") as file:
                file.write(
                    f"{_HEAD.format('ImageData')}"
                    f'<ImageData WholeExtent="{extent(layers)}" {geometry}>\n'
                    f'<Piece Extent="{extent(layers)}"><CellData>\n{listed}</CellData></Piece>\n'
                    '</ImageData>\n<AppendedData encoding="raw">_'.encode()
                )
                for values in arrays.values():
                    image = np.asarray(values, "<f8").reshape(len(layers), *shape[1:])
                    file.write(size.to_bytes(8, "little") + image.tobytes("F"))
                file.write(b"\n</AppendedData>\n</VTKFile>\n")
        with together():
            if not rank:
                pieces = "".join(
                    f'<Piece Extent="{extent(span)}" '
                    f"Source={quoteattr(f'{folder.name}/{k}.vti')}/>\n"
                    for k, span in enumerate(spans)
                )
                listed = "".join(f"<PDataArray {kind}/>\n" for kind in kinds)
                _replace_index(
                    index,
                    f"{_HEAD.format('PImageData')}"
                    f'<PImageData WholeExtent="{extent(range(shape[0]))}" '
                    f'GhostLevel="0" {geometry}>\n<PCellData>\n{listed}</PCellData>\n{pieces}'
                    "</PImageData>\n</VTKFile>\n",
                )


@contextmanager
def _removed_on_failure(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, Exception):  # all ranks fail together; a signal may reach only one
            world().Barrier()
        raise


def _replace_index(index: Path, text: str) -> None:
    """And remove the pieces of the result that it replaces."""
    old = index.read_text("utf-8", "replace") if index.exists() else ""
    with replacing(index) as temporary:
        temporary.write_text(text, "utf-8")
    if found := re.search(rf'"({re.escape(index.stem)}\.[0-9a-f]{{8}}\.pieces)/0\.vti"', old):
        shutil.rmtree(index.with_name(found[1]), ignore_errors=True)
