"""The search for cells on which an answer is accurate enough.

Each round solves on some cells and on those cells halved, which measures the error. Then the cells
are refined where the questions' screens see it arise (Dörfler, SIAM Journal on Numerical Analysis
33, 1996), and the next round begins.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._geometry.cells import Cells
from ..._geometry.tessellation import Tessellation
from ..._geometry.transfer import Marks
from ..._runtime.errors import ConvergenceError, TooCoarseError
from ..._runtime.types import Array
from .errors import Halving, difference, error_of_last, excess
from .history import Level
from .levels import Solved, solved

_MARKED_SHARE = 0.8  # of the screen's estimate, in each local step
_MOST_LOCAL_STEPS = 6  # between two halvings
_GAIN_A_ROUND = 1.3, 4.0  # by which the screen's estimate is to fall, at the least and at the most
_LEFT_OF_CHANGE = 0.8  # a generous guess at the error that the next round will report
_NEARLY_EVERYWHERE = 0.8  # of the cells that halving gives: then those are taken, and are solved
_STALLED = 0.6  # an error that two local rounds leave so large lies where the screen does not look
_MOST_BLIND_STEPS = 6  # halvings of cells on which the question has no answer yet
_MOST_BLIND_CELLS = 200_000
_FEWEST_CELLS = 12  # across, at which two halvings that agree are believed
_QUICK_CELLS = 12_000  # a solve on so many takes a moment
_NEARLY_THERE = 8.0  # a change of so many tolerances is one whole halving from the end
_TRUNCATION_SHARE = 0.4  # of the tolerance, for what lies beyond the sides
_TRUNCATION_FACTOR = 2.5  # times the change by one widening: a tail may fall as slowly as 1/x
_MOST_WIDENINGS = 40
_WAVERING_LEVELS = 4


class OutOfCellsError(Exception):
    """The tolerance would take too many. The message says why."""


class Search:
    def __init__(
        self,
        answer: Callable[[Tessellation], Any],
        rtol: float,
        atol: float,
        sides: Array | None,
        max_cells: float,
        tick: Callable[[], object],
    ) -> None:
        self._answer = answer
        self._rtol = rtol
        self._atol = atol
        self._sides = sides
        self._max_cells = max_cells
        self._tick = tick
        self._shape: tuple[int, ...] | None = None
        self._halvings: list[Halving] = []
        self._widenings = 0
        self.levels: list[Level] = []
        self.best: Solved | None = None
        self.error: Array = np.array(np.inf)

    def run(self, cells: Tessellation) -> None:
        """Returns when `best` is within the tolerance. If it raises, `best` is the last so far."""
        coarse = self._solve(cells)
        self._keep(coarse, np.array(np.inf))
        changes = []  # of each halving, beside the tolerance
        while True:
            coarse, truncation = self._widened(coarse)
            fine = self._solve(self._refined(coarse.cells, None))
            resolution = len(coarse.cells) ** (1 / cells.dim)
            self._halvings.append(Halving(coarse.value, fine.value, resolution))
            self._keep(fine, error_of_last(self._halvings) + truncation)
            is_quick = len(fine.cells) * 2**cells.dim <= _QUICK_CELLS
            if self._excess() <= 1 and self._is_believable(is_quick):
                unseen = fine.unseen_error
                self._keep(fine, np.maximum(self.error, unseen and unseen * np.abs(fine.value)))
                if self._excess() <= 1:
                    return
            if not is_quick and self._may_be_zero():
                raise OutOfCellsError("the answer cannot be told from 0, which needs an atol")
            change = np.abs(self._halvings[-1].change)
            changes.append(excess(fine.value, change, self._rtol, self._atol))
            has_stalled = len(changes) > 2 and changes[-1] > _STALLED * max(changes[-3:-1])
            if has_stalled or (is_quick and changes[-1] < _NEARLY_THERE):
                changes.clear()
                coarse = fine
            else:
                coarse = self._locally_refined(coarse, fine, _LEFT_OF_CHANGE * changes[-1])

    def _is_believable(self, is_quick: bool) -> bool:
        """A local step may leave an accident as it was, so a quick search ends on a whole one."""
        if len(self._halvings) < 2:
            return False
        before, last = self._halvings[-2:]
        return 2 * last.resolution >= _FEWEST_CELLS and (last.follows(before) or not is_quick)

    def _may_be_zero(self) -> bool:
        """Whether some entry wavers about 0, as by symmetry. No rtol can then be met."""
        if self._atol or len(self._halvings) < _WAVERING_LEVELS:
            return False
        _, values, errors = map(np.array, zip(*self.levels[-_WAVERING_LEVELS:], strict=True))
        changes_sign = (values.real.min(axis=0) < 0) & (values.real.max(axis=0) > 0)
        wavers = changes_sign & (2 * errors > np.abs(values)).all(axis=0)
        return excess(values[-1], np.where(wavers, errors[-1], 0.0), self._rtol, 0.0) > 1

    def _excess(self) -> float:
        assert self.best is not None
        return excess(self.best.value, self.error, self._rtol, self._atol)

    def _solve(self, cells: Tessellation) -> Solved:
        """On these cells; or on finer ones, if a region holds no site or the first solve fails."""
        first_error = None
        for _ in range(_MOST_BLIND_STEPS + 1):
            try:
                result = solved(self._answer, cells, self._shape)
            except (TooCoarseError, ConvergenceError) as error:
                if self.best is not None and isinstance(error, ConvergenceError):
                    raise
                first_error = first_error or error
            else:
                self._shape = result.value.shape
                self._tick()
                return result
            if len(cells) > _MOST_BLIND_CELLS:
                break
            try:
                cells = self._refined(cells, None)
            except OutOfCellsError:
                break
        assert first_error is not None
        raise first_error

    def _keep(self, result: Solved, error: Array) -> None:
        if result is self.best:
            self.levels.pop()
        self.best = result
        self.error = np.broadcast_to(error, result.value.shape).copy()
        self.levels.append(Level(len(result.cells), result.value[()], self.error[()]))

    def _refined(self, cells: Tessellation, marks: Marks | None) -> Tessellation:
        if marks is None and len(cells) * 2**cells.dim > 2 * self._max_cells:
            raise self._too_many()
        return self._within_limit(cells._domain.refined(cells, marks)[0])

    def _within_limit(self, cells: Cells) -> Tessellation:
        if len(cells) > self._max_cells:
            raise self._too_many()
        return cast(Tessellation, cells)

    def _too_many(self) -> OutOfCellsError:
        return OutOfCellsError(f"finer cells would be more than max_cells={self._max_cells}")

    def _locally_refined(self, coarse: Solved, fine: Solved, gain: float) -> Solved:
        """The coarse cells of the next round, with an error about `gain` times smaller.

        They are the `fine` ones if nearly all of those are needed.
        """
        if (errors := coarse.local_errors) is None:
            return fine
        target = errors.total / np.clip(gain, *_GAIN_A_ROUND)
        for step in range(_MOST_LOCAL_STEPS):
            share = min(_MARKED_SHARE, max(1.5 * (1 - target / errors.total), 0.3))
            cells = self._refined(coarse.cells, errors.marks(share))
            if len(cells) == len(coarse.cells):
                return coarse if step else fine
            if len(cells) > _NEARLY_EVERYWHERE * len(fine.cells) and not step:
                return fine
            coarse = self._solve(cells)
            errors = coarse.local_errors
            if (
                errors is None
                or errors.total < target
                or len(cells) > _NEARLY_EVERYWHERE * len(fine.cells)
            ):
                break
        return coarse

    def _widened(self, narrow: Solved) -> tuple[Solved, Array | float]:
        """With its open sides far enough out; and the error from what still lies beyond them."""
        while self._sides is not None:
            cells = narrow.cells
            wide = self._solve(self._within_limit(cells._domain.widened(cells, self._sides)))
            error = _TRUNCATION_FACTOR * np.abs(difference(wide.value, narrow.value))
            if excess(wide.value, error, self._rtol, self._atol) < _TRUNCATION_SHARE:
                return narrow, error
            self._halvings.clear()  # they were of another problem
            self._keep(wide, np.array(np.inf))
            self._widenings += 1
            if self._widenings > _MOST_WIDENINGS:
                raise OutOfCellsError("the answer goes on changing as the sides move out")
            narrow = wide
        return narrow, 0.0
