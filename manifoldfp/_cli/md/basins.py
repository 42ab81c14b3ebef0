"""The basins of a process, and the passages between them."""

from functools import cached_property

import numpy as np

import manifoldfp as mfp

from ..._analysis.metastable import sets_of_modes
from ..._md.estimation.model import USUAL_MODES
from ..._runtime.checks import whole_number
from ..._runtime.types import Array

_CORE = 0.9  # of the largest membership
_CLEAR_GAP = 3.0  # between two timescales
_RESOLVING_LAG = 4  # frames; a longer lag is there for the cells' sake, and hides no basin
_MOST_MODES = 18  # enough for the gap below four independent switches


class Basins:
    """The metastable sets of a process, and the core of each."""

    def __init__(self, q: mfp.Generator, model: mfp.md.Model | None, count: int | None) -> None:
        def modes(wanted: int) -> mfp.Spectrum:
            return mfp.spectrum(q, wanted) if model is None else model._spectrum(wanted)

        if count is None:
            resolved, wanted = _shortest_resolved(model), min(USUAL_MODES, len(q))
            if model is None or modes(wanted).timescales[-1] > resolved:  # the gap may lie further
                wanted = min(_MOST_MODES, max(len(q) // 3, wanted))
            self.modes = modes(wanted)
            count = _up_to_gap(self.modes, resolved)
        else:  # too many are refused by name
            self.modes = modes(max(min(whole_number(count, "k", 2) + 1, len(q)), count))
        self.count, sets = count, sets_of_modes(self.modes._leading(count))
        self.density, self.labels, self.cores = mfp.stationary(q), sets.labels, []
        self._generator, self.memberships = q, sets.memberships
        for k, membership in enumerate(sets.memberships.T):
            # The peak is that of the probable cells, since a membership may rise further in a tail.
            weights = self.density * q.cells.volumes * (sets.labels == k) + 1e-300
            peak = np.quantile(membership, 0.95, weights=weights, method="inverted_cdf")
            self.cores.append((membership >= _CORE * peak) & (sets.labels == k))
        if not all(core.any() for core in self.cores):
            raise ValueError(f"there are not {self.count} distinct basins; give fewer as --basins")

    @cached_property
    def committors(self) -> Array:
        """(basins, cells): the chance that each core is the next to be visited."""
        anywhere = np.any(self.cores, axis=0)
        return np.array(
            [mfp.committor(self._generator, anywhere & ~core, core) for core in self.cores]
        )

    def rate_constants(self, q: mfp.Generator, modes: mfp.Spectrum, masses: Array) -> Array:
        """Those of the kinetic scheme that has the slow `modes` of `q`, as `metastable_sets` gives.

        Between basins that do not adjoin, their overlap can leave a tiny negative rate. That is 0.
        """
        right, roots = np.nan_to_num(modes.right[:, : self.count]), np.sqrt(masses)[:, None]
        slow = np.hstack([right.real, right.imag]) if right.imag.any() else right.real
        sets = slow @ np.linalg.lstsq(roots * slow, roots * self.memberships, 1e-9)[0]
        rates = np.linalg.lstsq(roots * sets, roots * (q.Q @ sets))[0]
        return np.asarray(np.maximum(rates, 0.0) * (1 - np.eye(self.count)))


def _shortest_resolved(model: mfp.md.Model | None) -> float:
    """The timescale below which the frames cannot show a basin."""
    if model is None or model.lag is None:
        return 0.0
    return 2 * min(model.lag, _RESOLVING_LAG) * (model.samples.dt or 1.0)


def _up_to_gap(modes: mfp.Spectrum, resolved: float) -> int:
    """The last clear gap among the timescales that are resolved."""
    times = modes.timescales[1:]
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(times[:-1] / times[1:], nan=0.0)
    clear = np.flatnonzero((gaps > _CLEAR_GAP) & (times[:-1] > resolved))
    count = int(clear[-1] if len(clear) else 0) + 2
    return count + bool(abs(modes.eigenvalues[:count].imag.sum()) > 1e-6 / times[count - 2])
