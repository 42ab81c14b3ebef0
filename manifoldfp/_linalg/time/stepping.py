"""Implicit Euler steps, which keep every mass positive whatever their length."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.types import Array
from .collocation import SolverAt


def euler_frames(solver_at: SolverAt, x: Array, times: Array, longest: float) -> Iterator[Array]:
    """The masses at each of the rising `times`."""
    chain = factor = None
    length = np.inf
    for start, stop in zip(np.r_[0.0, times], times, strict=False):
        count = int(np.ceil((stop - start) / longest * (1 - 1e-10)))
        for k in range(1, count + 1):
            step = (stop - start) / count
            solver = solver_at(start + k * step)
            if factor is None or solver.chain is not chain or abs(length / step - 1) > 1e-10:
                factor = None  # frees its memory first
                chain, length, factor = solver.chain, step, solver.factor(1 / step)
            gains = x / length if solver.inflow is None else x / length + solver.inflow
            x = factor.solve(gains, True)
        yield x
