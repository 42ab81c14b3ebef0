"""Limited-memory BFGS (Nocedal and Wright, "Numerical optimization", algorithm 7.4).

SciPy's takes no preconditioner, without which a field of unknowns needs hundreds of steps.
"""

from collections.abc import Callable

import numpy as np

from .._runtime.errors import ConvergenceError
from .._runtime.types import Array

_MEMORY, _MOST_STEPS, _MOST_HALVINGS = 30, 400, 6


def minimize(
    loss: Callable[[Array], tuple[float, Array]],
    start: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
    longest_step: float,
) -> Array:
    """Until three steps in a row gain less than `tolerance` each, or none gains at all.

    `loss` gives a value, which may be infinite, and its gradient. `precondition` applies a rough
    inverse of the Hessian; what lies outside its range keeps its starting value.
    """
    point, (value, gradient) = start, loss(start)
    history: list[tuple[Array, Array]] = []
    small_gains = 0
    for _ in range(_MOST_STEPS):
        step = -_inverse_hessian(gradient, history, precondition)
        if not -(step @ gradient) > tolerance / 30:
            return point
        step *= min(1.0, longest_step / np.abs(step).max())
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = loss(point + step)
            if new_value <= value + 1e-4 * (slope := step @ gradient):
                break
            step *= np.clip(-slope / (2 * (new_value - value - slope)), 0.1, 0.5)
        else:
            if not history:
                return point
            history.clear()  # a kink has spoilt it
            small_gains += 1
            continue
        if step @ (change := new_gradient - gradient) > 0:
            history = [*history[1 - _MEMORY :], (step, change)]
        small_gains = small_gains + 1 if value - new_value < tolerance else 0
        point, value, gradient = point + step, new_value, new_gradient
        if small_gains >= 3:
            return point
    raise ConvergenceError(f"the fit did not settle in {_MOST_STEPS} steps; use a simpler form")


def _inverse_hessian(
    vector: Array, history: list[tuple[Array, Array]], precondition: Callable[[Array], Array]
) -> Array:
    shares = []
    for step, change in reversed(history):
        shares.append(step @ vector / (step @ change))
        vector = vector - shares[-1] * change
    vector = precondition(vector)
    if history:
        step, change = history[-1]
        vector *= step @ change / (change @ precondition(change))
    for (step, change), share in zip(history, reversed(shares), strict=True):
        vector += step * (share - change @ vector / (step @ change))
    return vector
