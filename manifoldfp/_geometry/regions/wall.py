"""The domain's own boundary, as a region."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..functions import PositionFunction


@dataclass(frozen=True)
class Wall:
    """What `wall` makes."""

    where: PositionFunction | str | None
    reactivity: float


def wall(where: PositionFunction | str | None = None, *, reactivity: float = np.inf) -> Wall:
    """The boundary of the domain, or a part of it, as a region that absorbs.

    That is the sides of a grid that are not periodic, the boundary of a mesh, or the rim or the
    `bounds` of a cloud. The rest of the boundary goes on reflecting.

    Parameters
    ----------
    where : function of positions or str, optional
        True on the part that is meant. It is asked about points on the boundary itself. Or the
        name of a group in the mesh's file, such as one of Gmsh's physical groups.
    reactivity : float
        κ, a velocity: the wall takes the flux κρ. By default it takes all that reaches it.

    Returns
    -------
    region
        For any argument that takes one.

    See Also
    --------
    mean_first_passage_time : The time to reach it.
    steady_state : Holds a concentration on it.

    Examples
    --------
    The chance of reaching the right end of an interval before the left is x:

    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 4))
    >>> mfp.committor(q, mfp.wall(lambda p: p[:, 0] < 0.5), mfp.wall(lambda p: p[:, 0] > 0.5))
    array([0.125, 0.375, 0.625, 0.875])
    """
    if where is not None and not callable(where) and not isinstance(where, str):
        raise ValueError(
            f"where must be a function of positions, such as lambda p: p[:, 0] > 0.9, or a "
            f"name, not {type(where).__name__}; for a reactivity, write wall(reactivity=…)"
        )
    if (
        isinstance(reactivity, bool)
        or not isinstance(reactivity, Real)
        or not float(reactivity) >= 0
    ):
        raise ValueError(f"reactivity must be a number from 0 to infinity, not {reactivity!r}")
    return Wall(where, float(reactivity))
