"""Which region comes first, and when."""

import numpy as np

from .._assembly.generator import Generator, require_generator
from .._geometry.fields import Region, region_mask
from .._linalg.hitting import accumulated, can_reach, rates_into
from .._runtime.checks import Array
from .._runtime.errors import counted, warn
from .thermodynamics import time_reversed


def committor(
    q: Generator, source: Region, target: Region, *, backward: bool = False, solver: str = "auto"
) -> Array:
    """The probability, from each cell, of reaching `target` before `source`.

    With `backward`, it is the probability that the steady process came from `source` more
    recently than from `target`. By elimination, tiny values have relative accuracy too; for
    those near 1, swap the regions. `solver` is as for `stationary`.

    Examples
    --------
    >>> mfp.committor(mfp.assemble(mfp.tessellate_grid([(0, 1)], 5)), [0], [4])
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    """
    start, goal = reaction_regions(q, source, target)
    if backward:
        return reaching(time_reversed(q), start, goal, solver)
    return reaching(q, goal, start, solver)


def reaction_regions(q: Generator, source: Region, target: Region) -> tuple[Array, Array]:
    require_generator(q)
    start, goal = region_mask(q.cells, source, "source"), region_mask(q.cells, target, "target")
    if shared := np.count_nonzero(start & goal):
        raise ValueError(f"source and target overlap in {counted(shared, 'cell')}; shrink one")
    if not can_reach(q._chain, goal)[start].any() and not can_reach(q._chain, start)[goal].any():
        raise ValueError(
            "target is unreachable from source: no chain of jumps joins them; check "
            "cells.components, and that the diffusion between them is not zero"
        )
    return start, goal


def reaching(q: Generator, goal: Array, rival: Array, solver: str) -> Array:
    chain = q._chain
    if lost := np.count_nonzero(~can_reach(chain, goal | rival)):
        warn(
            f"neither region can be reached from {counted(lost, 'cell')}; the committor is 0 there"
        )
    hopeless = rival | ~can_reach(chain, goal, rival)
    chances = accumulated(chain, goal | hopeless, rates_into(chain, goal)[:, None], solver)
    return np.where(goal, 1.0, np.minimum(chances[:, 0], 1.0))


def mean_first_passage_time(q: Generator, target: Region, *, solver: str = "auto") -> Array:
    """The mean time, from each cell, to reach `target`; infinite if it may never be reached.

    `solver` is as for `stationary`.

    Examples
    --------
    >>> mfp.mean_first_passage_time(mfp.Generator([[-4, 4], [0, 0]]), [1])
    array([0.25, 0.  ])
    """
    require_generator(q)
    chain, goal = q._chain, region_mask(q.cells, target, "target")
    never = ~can_reach(chain, goal)
    never = can_reach(chain, never, goal) if never.any() else never
    times = accumulated(chain, goal | never, np.ones((len(q), 1)), solver)[:, 0]
    if np.isinf(times).any():
        warn("some passage times are finite but above 1e308, and come back as infinite")
    return np.where(never, np.inf, times)
