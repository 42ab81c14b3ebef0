"""Right-hand sides of either sign, one after another, on the hierarchy of one positive solution."""

import numpy as np

from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..anderson import Anderson
from ..interface import UnresolvedError
from .flux_graph import FluxGraph
from .levels import block_colours, hierarchy
from .multilevel import BOOST, DEPTH

_TOLERANCE, _WORST = 3e-12, 1e-7  # on the change in a cycle
_MOST_CYCLES = 400
_EVEN = 1e4  # values no further above their mean than this are all held to the tolerance


class SignedSolver:
    """The graph is in balance at the log `masses`, and its ground feeds every state.

    Sources are given as multiples of that feed, and solutions come as multiples of the masses.
    `importance` weighs the states in the norm of the error.
    """

    def __init__(self, graph: FluxGraph, masses: Array, importance: Array) -> None:
        self._finest = hierarchy(graph, np.r_[masses, 0.0], block_colours(graph))
        self._importance = np.r_[importance / importance.sum(), 0.0]
        self._last: tuple[Array, Array] | None = None
        self.error = 0.0

    def solve(self, source: Array) -> Array:
        finest, graph, weights = self._finest, self._finest.graph, self._importance
        changes = np.zeros(len(graph.sources))
        changes[graph.starts[1:-1] - 1] = source
        if finest.is_dense:
            return finest.response(changes, 1.0)[:-1]
        values, terms = np.zeros(graph.size), finest.terms_of(changes)
        passed_on = finest.restricted(values, changes, True) if finest.coarser else np.empty(0)
        del changes
        if self._last is not None:  # a defect correction asks for nearly the same again
            before, answer = self._last
            if weights @ np.abs(terms - before) < 0.5 * weights @ np.abs(terms):
                values = answer
        history: list[float] = []
        mixer, scale = (
            Anderson(len(values), DEPTH, precision=np.float32, moves=np.float64),
            None,
        )
        with single_blas_thread(), progress("multigrid", None) as bar:
            while len(history) < _MOST_CYCLES:
                image = values.copy()
                finest.linear_cycle(image, BOOST, terms, passed_on)
                step = image - values
                if scale is None:
                    typical, largest = np.sqrt(weights @ image**2), np.abs(image).max()
                    if not typical:  # it lies wholly where the masses underflow
                        raise UnresolvedError(
                            "multigrid cannot weigh so uneven a solution; use solver='direct'"
                        )
                    scale = (
                        1 / largest
                        if largest < _EVEN * typical
                        else (np.sqrt(weights) + 1e-300) / typical
                    )
                history.append(self._size(step, image, np.ndim(scale) == 0))
                bar.update()
                stalled = len(history) > 15 and min(history[-8:]) > 0.7 * min(history[:-8])
                if not history[-1] > _TOLERANCE or (stalled and history[-1] < _WORST):
                    break
                values = mixer.next(values, step, scale=scale)
        if not history[-1] < _WORST:
            raise UnresolvedError(
                f"multigrid did not settle in {len(history)} cycles; use solver='direct', with "
                "fewer cells if need be"
            )
        self.error, self._last = 3 * max(history[-1], _TOLERANCE), (terms, image)
        return image[:-1]

    def _size(self, step: Array, values: Array, even: bool) -> float:
        step, values, weights = np.abs(step), np.abs(values), self._importance
        largest = (
            step.max() / values.max()
            if even
            else np.sqrt(weights @ step**2 / (weights @ values**2))
        )
        return float(max(largest, weights @ step / (weights @ values)))
