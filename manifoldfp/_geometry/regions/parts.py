"""The cells that a region touches, even if it holds no site."""

from functools import partial

import numpy as np

from ..._runtime.errors import EmptyRegionError, muted
from ..cells import Cells, Part
from ..functions import attempt
from .coverage import covered_walls
from .crossings import verdicts
from .masks import Region, region_mask
from .wall import Wall


def part_to_refine(cells: Cells, region: Region) -> Part:
    mask = np.zeros(len(cells), bool)
    if isinstance(region, Wall):
        with muted():  # that it is narrower than the cells is the reason for refining
            mask[covered_walls(cells, region, "where")[0].cells] = True
        return Part(mask)
    at_midpoints = attempt(region, cells.midpoints) if callable(region) else None
    if not callable(region) or at_midpoints is None or at_midpoints.shape != (len(cells.pairs),):
        return Part(region_mask(cells, region, "where"))
    contains = partial(verdicts, region, name="where")
    mask = np.array(contains(cells.points))
    holds_a_site = mask[cells.pairs].any(axis=1)
    mask[cells.pairs[(at_midpoints > 0) & ~holds_a_site]] = True
    if not mask.any():
        raise EmptyRegionError(
            "where is empty: it holds no site, and lies across no face. Widen it, or refine "
            "everywhere first"
        )
    return Part(mask, contains)
