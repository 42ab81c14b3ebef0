"""Regions that are no plain set of cells: the domain's boundary, and one internal state."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._runtime.checks import whole_number
from ..fields import Field, copied_field, is_array
from ..functions import PositionFunction


@dataclass(frozen=True)
class Wall:
    """What `wall` makes."""

    where: PositionFunction | str | None
    reactivity: Field


def wall(where: PositionFunction | str | None = None, *, reactivity: Field = np.inf) -> Wall:
    """The boundary of the domain, or a part of it, as a region that absorbs.

    That is the sides of a grid that are not periodic, the boundary of a mesh, or the rim or the
    `bounds` of a cloud. The rest of the boundary goes on reflecting.

    Parameters
    ----------
    where : function of positions or str, optional
        True on the part that is meant. It is asked about points on the boundary itself. Or the
        name of a group in the mesh's file, such as one of Gmsh's physical groups.
    reactivity : field
        κ, a velocity: the wall takes the flux κρ. By default it takes all that reaches it. A
        function is read on the wall itself, and an array at the cell behind.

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
    is_number = np.ndim(np.asarray(reactivity, object)) == 0 and is_array(reactivity)
    if not is_number:
        return Wall(where, copied_field(reactivity, "reactivity"))
    if (
        isinstance(reactivity, bool)
        or not isinstance(reactivity, Real)
        or not float(reactivity) >= 0
    ):
        raise ValueError(f"reactivity must be a number from 0 to infinity, not {reactivity!r}")
    return Wall(where, float(reactivity))


@dataclass(frozen=True, eq=False)
class InState:
    """What `in_state` makes."""

    state: int
    where: Any  # a region, or None


def in_state(state: int, where: Any = None) -> InState:
    """One state of coupled generators, or a region in that state alone.

    Parameters
    ----------
    state : int
        Its place in the list that `couple` was given.
    where : region, optional
        On that state's own cells; it may be a `wall`. By default, all of them.

    Returns
    -------
    region
        For any argument that takes one, also for `piecewise`.

    See Also
    --------
    couple : Makes the states.

    Examples
    --------
    A state that is left at the rate 4 lasts for a quarter:

    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 2))
    >>> both = mfp.couple([q, q], {(0, 1): 4, (1, 0): 1})
    >>> mfp.mean_first_passage_time(both, mfp.in_state(1))
    array([0.25, 0.25, 0.  , 0.  ])
    """
    return InState(whole_number(state, "state", 0), where)
