"""`save` and `load`."""

import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._geometry.fields import Field, with_input_arrays
from ..._geometry.tessellation import Tessellation
from ..._io.files import PathLike, damaged, foreign_reader, reading, replacing
from ..._io.numpy_files import read_npz
from ..._runtime.checks import require_choice
from ..._runtime.types import Array
from ..fluxes import SCHEMES, Transport
from ..generator import Generator, checked_jumps, generator_of, process_of
from ..process import Process
from ..rates import with_diagonal
from .archive import Archive, require_within
from .cells import cell_members, read_cells
from .migration import with_face_shapes

FORMAT_VERSION = 3
_SAME_DIAGONAL = 1e-13  # the stored one and the rows' sums, to within rounding


def save(path: PathLike, q: Generator, *, arrays: Mapping[str, Field] | None = None) -> None:
    """Write a generator and its cells to a versioned ``.npz`` file, with no pickle in it.

    Parameters
    ----------
    path : path
        Replaced only once the new file is complete.
    q : Generator
        The process.
    arrays : mapping, optional
        Further arrays with a row for each cell. They come back in ``load(path).cells.arrays``.

    Returns
    -------
    None

    See Also
    --------
    load : Reads it back, in this or any later release.
    to_pyvista : For a file that ParaView opens.

    Examples
    --------
    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 4))
    >>> mfp.save("model.npz", q, arrays={"density": mfp.stationary(q)})
    >>> mfp.load("model.npz").cells.arrays["density"]
    array([1., 1., 1., 1.])
    """
    process = process_of(q)
    transport = process.transport
    header, members = cell_members(q.cells, with_input_arrays(q.cells, arrays or {}))
    header |= {
        "time_unit": process.time_unit,
        "scheme": transport and transport.scheme,
        "balanced": bool(transport and transport.balanced),
        "driven": bool(transport and transport.velocity.any()),
    }
    members |= _matrix_members("Q", process.matrix)
    members["restarts"] = process.restarts
    members["barred"] = process.barred
    if transport is not None:
        members["conductance"] = transport.conductance
        members["velocity"] = transport.velocity
        members["transfer"] = transport.transfer()
        members["resolved"] = transport.resolved
        members["crowding"] = transport.crowding
        members["interfaces"] = transport.interfaces
        if transport.jumps is not None:
            members |= _matrix_members("jumps", transport.jumps)
    present: dict[str, Any] = {name: array for name, array in members.items() if array is not None}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, header=json.dumps(header), **present)


def _matrix_members(name: str, matrix: sparse.csr_array) -> dict[str, Array]:
    return {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def load(path: PathLike) -> Generator:
    """Read a file that `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path
        An ``.npz`` file.

    Returns
    -------
    Generator
        With its cells. Saved arrays are in ``cells.arrays``.

    See Also
    --------
    save : Writes such a file.

    Examples
    --------
    >>> ring = mfp.tessellate_grid([(0, 1)], 50, periodic=True)
    >>> mfp.save("ring.npz", mfp.assemble(ring, drift=[3.0]))
    >>> q = mfp.load("ring.npz")
    >>> len(q.cells), round(mfp.entropy_production(q), 6)
    (50, 9.0)
    """
    with reading(path) as checked:
        members = read_npz(checked)
        version = members.get("format_version")
        if version is None or version.shape or version.dtype.kind != "i":
            raise ValueError("it was not written by manifoldfp.save; load reads only those files")
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade manifoldfp"
            )
        try:
            header = json.loads(str(members["header"]))
            archive = Archive(members)
            cells = read_cells(archive, header)
            cells = with_face_shapes(cells) if version == 1 else cells
            return generator_of(_read_process(archive, header, cells))
        except KeyError as error:
            raise damaged(f"it lacks {error}") from None
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise damaged(str(error)[:150]) from None


def _read_process(archive: Archive, header: dict[str, Any], cells: Tessellation) -> Process:
    barred = archive.take_optional("barred", "b", "n")
    restarts = archive.take_optional("restarts", "f", "2n")
    matrix = _read_rates(archive, cells)
    jumps = _read_matrix(archive, "jumps", len(cells)) if "jumps_data" in archive.members else None
    if jumps is not None:
        require_within(jumps.data, "jumps", 0, np.inf)
    transport = None
    if (scheme := header.get("scheme")) is not None:
        require_choice(scheme, "scheme", SCHEMES)
        transport = Transport(
            scheme,
            conductance=archive.take_within("conductance", "f", "m", 0, np.inf),
            velocity=archive.take("velocity", "f", "m"),
            given_transfer=archive.take_within("transfer", "f", "2m", 0, np.inf),
            barred=barred,
            balanced=bool(header["balanced"]),
            resolved=archive.take_optional("resolved", "f", "m"),
            crowding=archive.take_optional("crowding", "f", "n"),
            interfaces=archive.take_optional("interfaces", "b", "m"),
            jumps=jumps,
            restarts=restarts,
        )
    unit = header.get("time_unit") and str(header["time_unit"])
    return Process(
        matrix, cells, transport=transport, barred=barred, restarts=restarts, time_unit=unit
    )


def _read_matrix(archive: Archive, name: str, count: int) -> sparse.csr_array:
    """Square, with a row for each of `count` cells and for each relay. All have one size."""
    archive.sizes.pop("e", None)
    data = archive.take(f"{name}_data", "f", "e")
    indices = archive.take(f"{name}_indices", "i", "e")
    indptr = archive.take(f"{name}_indptr", "i", "q")
    size = len(indptr) - 1
    require_within(indices, name, 0, size)
    require_within(np.diff(indptr), name, 0, len(data) + 1)
    if size < count or indptr[0] != 0 or indptr[-1] != len(data):
        raise ValueError(f"{name} is inconsistent")
    return sparse.csr_array((data, indices.astype(np.int32), indptr.astype(np.int32)), (size, size))


def _read_rates(archive: Archive, cells: Tessellation) -> sparse.csr_array:
    Q = _read_matrix(archive, "Q", len(cells))
    checked = with_diagonal(checked_jumps(Q))
    relays = checked[len(cells) :]
    if relays[:, len(cells) :].maximum(0).sum() or not relays[:, : len(cells)].sum(axis=1).all():
        raise ValueError("a relay does not lead to cells")
    # The stored diagonal is kept, so that results repeat to the last bit.
    same = np.allclose(Q.diagonal(), checked.diagonal(), rtol=_SAME_DIAGONAL, atol=0)
    return Q if same else checked


def is_saved_model(path: PathLike) -> bool:
    with reading(path) as checked:
        if not zipfile.is_zipfile(checked):
            return False
        with foreign_reader("zipfile"), zipfile.ZipFile(checked) as archive:
            return "format_version.npy" in archive.namelist()
