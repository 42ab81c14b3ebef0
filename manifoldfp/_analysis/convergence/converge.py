"""`converge`."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..._geometry.grids.domain import lattice_of
from ..._geometry.tessellation import Tessellation, require_cells
from ..._runtime.checks import whole_number
from ..._runtime.errors import ConvergenceError, TooCoarseError, warn
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from .errors import excess
from .history import Convergence, History, with_error
from .search import OutOfCellsError, Search
from .thinning import by_thinning


def converge(
    answer: Callable[[Tessellation], Any],
    cells: Tessellation,
    *,
    rtol: float = 1e-3,
    atol: float = 0.0,
    widen: bool | Sequence[bool | Sequence[bool]] | Array = False,
    max_cells: int | None = None,
) -> Convergence:
    """Refine the cells until a number that you compute on them is accurate, and give its error.

    The questions that `answer` asks tell where to refine. The error is judged from three levels or
    more, and assumes no order. If refinement ends first, this warns, and returns what it has. A
    cloud cannot be refined, so its error is found from samples of its points.

    Parameters
    ----------
    answer : function of a Tessellation
        It gives a number, or an array of fixed shape. It should assemble on the cells that it is
        given, with fields and regions that are functions, constants or the names of arrays.
    cells : Tessellation
        Where to start. They may be very coarse.
    rtol, atol : float
        Each entry's error is to be below ``atol + rtol * abs(value)``.
    widen : bool, or a pair of bools for each axis
        The sides of a grid that only cut off an unbounded space. They are moved out until the
        answer no longer feels them. True means all that are not periodic.
    max_cells : int, optional
        The most cells to solve on. By default memory decides.

    Returns
    -------
    Convergence
        The value, its error, whether that is within the tolerance, the cells, and the history.

    See Also
    --------
    Tessellation.refined : One step, where you choose.

    References
    ----------
    - W. Dörfler, "A convergent adaptive algorithm for Poisson's equation", SIAM J. Numer. Anal. 33
      (1996) 1106–1124.

    Examples
    --------
    On a square of two triangles, the slowest rate of escape through the wall is 2π²:

    >>> square = mfp.tessellate_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> def rate(cells):
    ...     return mfp.quasi_stationary(mfp.assemble(cells), mfp.wall()).rate
    >>> found = mfp.converge(rate, square)
    >>> found.converged, bool(abs(found.value - 2 * np.pi**2) < found.error < 0.02)
    (True, True)
    """
    require_cells(cells)
    if not callable(answer):
        raise ValueError("answer must be a function that takes cells and returns a number")
    rtol, atol = _checked_tolerances(rtol, atol)
    limit = np.inf if max_cells is None else whole_number(max_cells, "max_cells")
    sides = _checked_sides(cells, widen)
    shortfall = cells._domain.why_not_refinable(cells)
    with progress("converging", None) as bar:
        if shortfall is None:
            search = Search(answer, rtol, atol, sides, limit, bar.update)
            shortfall = _run(search, cells)
            best, levels = search.best, search.levels
        else:
            best, levels = by_thinning(answer, cells, bar.update)
    assert best is not None
    _, value, error = levels[-1]
    is_measured = np.isfinite(error).all() and (shortfall is None or len(levels) > 2)
    converged = bool(is_measured and excess(best.value, error, rtol, atol) <= 1)
    for message in dict.fromkeys(best.warnings):
        warn(message)
    if not converged:
        known = (
            f"is {with_error(value, error)}" if np.isfinite(error).all() else "has an unknown error"
        )
        warn(f"the tolerance was not reached, since {shortfall}. The answer {known}")
    return Convergence(value, error, converged, best.cells, History(levels))


def _run(search: Search, cells: Tessellation) -> str | None:
    """Why it ended short of the tolerance, if it did."""
    try:
        search.run(cells)
    except (OutOfCellsError, TooCoarseError, MemoryError, ConvergenceError) as error:
        if search.best is None:
            raise
        return str(error) or "memory ran out"
    return None


def _checked_tolerances(rtol: float, atol: float) -> tuple[float, float]:
    for name, value in (("rtol", rtol), ("atol", atol)):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value < np.inf:
            raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
    if not rtol and not atol:
        raise ValueError("rtol and atol are both 0, which no cells can meet; raise one")
    return float(rtol), float(atol)


def _checked_sides(cells: Tessellation, widen: Any) -> Array | None:
    """A mask of shape (axes, 2), or None if no side is to move."""
    if isinstance(widen, bool | np.bool_):
        sides = np.tile(widen & (cells.period == 0), (2, 1)).T
    else:
        axes = len(cells.period)
        try:
            rows = [widen] if axes == 1 and np.shape(widen) == (2,) else widen
            sides = np.array([np.broadcast_to(row, 2) for row in rows])
        except (TypeError, ValueError):
            sides = np.empty(0)
        if sides.shape != (axes, 2) or sides.dtype != bool:
            raise ValueError(
                f"widen must be True, or a pair of True or False for each of {axes} axes, such as "
                f"[(False, True)], not {widen!r}"
            )
    if not sides.any():
        return None
    if lattice_of(cells) is None:
        raise ValueError("widen moves out the sides of a grid, and these cells are none")
    return sides
