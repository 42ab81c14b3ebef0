"""The log-likelihood of counts under exp(τQ), and its derivative by every rate.

With ρ the largest exit rate and A = I + Q/ρ, exp(τQ) is a Chebyshev series in A with about 7√(τρ)
terms (Tal-Ezer and Kosloff, 1984). It is applied to a few starting distributions at a time, and the
derivative comes from running the recurrence backwards. Nothing is dense in the number of cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ive

from ..._linalg.lanes import LANES, add_product, broadcast, horizontal_sum, load, padded, store
from ..._runtime.compiled import inline_kernel, lean_kernel
from ..._runtime.tasks import run_tasks
from ..._runtime.types import Array

WIDTH = 2 * LANES  # starting distributions that move together
_NEGLIGIBLE = 1e-12
_MOST_NUMBERS = 6e7  # that one thread keeps for the way back
_MOST_STAGES = 64


class _Matrix(NamedTuple):
    """A, with a symmetric pattern: for each state, its neighbours and the entries either way."""

    starts: Array
    neighbors: Array
    outward: Array
    inward: Array
    diagonal: Array


class Outcome(NamedTuple):
    chances: Array  # (blocks, states, WIDTH)
    slopes: Array  # (2, links): the log-likelihood's derivative by each rate times the lag


class Propagator:
    """Keeps its memory, and what it has learnt of the chain, from one evaluation to the next."""

    def __init__(self) -> None:
        self._stages = 1  # the series diverges in a strong drift, unless the lag is cut up
        self._spare: list[Array] = []

    def run(
        self, pairs: Array, jumps: Array, starts: Array, ends: Array, floor: Array
    ) -> Outcome | None:
        """`jumps` are the rates along and against `pairs`, times the lag. None if too stiff.

        `starts` are distributions and `ends` counts, as (blocks, states, WIDTH). Each chance has
        its state's `floor` added.
        """
        states, origins = starts.shape[1], pairs.ravel()
        exits = np.bincount(origins, jumps.ravel(), states)
        fastest, order = max(exits.max(), 1e-3), np.argsort(origins, kind="stable")
        if not np.isfinite(fastest):
            return None
        matrix = _Matrix(
            np.r_[0, np.bincount(origins, minlength=states).cumsum()], pairs[::-1].ravel()[order],
            jumps.ravel()[order] / fastest, jumps[::-1].ravel()[order] / fastest,
            1 - exits / fastest,
        )  # fmt: skip
        while self._stages <= _MOST_STAGES:
            length = int(10 * np.sqrt(fastest / self._stages)) + 16
            if length * self._stages > max(_MOST_NUMBERS / (states * WIDTH), 400):
                return None
            series = ive(np.arange(length), fastest / self._stages)
            series[1:] *= 2
            results = run_tasks(
                lambda k, series=series: self._block(matrix, series, starts[k], ends[k], floor),  # type: ignore[misc]
                range(len(starts)),
            )
            if len(blocks := [block for block in results if block is not None]) == len(starts):
                slopes = np.empty(len(order))
                slopes[order] = sum(block[1] for block in blocks) / fastest
                return Outcome(np.array([block[0] for block in blocks]), slopes.reshape(2, -1))
            self._stages *= 2
        return None

    def _block(
        self, matrix: _Matrix, series: Array, starts: Array, ends: Array, floor: Array
    ) -> tuple[Array, Array] | None:
        size, room = starts.size, starts.size * (len(series) * self._stages + 3)
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = padded(0)
        memory = memory if len(memory) >= room + LANES else padded(room + room // 4)
        try:
            at, stages = 3 * size, []
            memory[:size] = starts.ravel()
            for _ in range(self._stages):
                terms = _forward(matrix, series, memory, at)
                if not terms:
                    return None
                stages.append((at, terms))
                at += terms * size
            chances = np.maximum(memory[:size].reshape(starts.shape), 0.0) + floor[:, None]
            memory[:size], slopes = (ends / chances).ravel(), np.zeros(len(matrix.neighbors))
            for at, terms in reversed(stages):
                _backward(matrix, series[:terms], memory, at, slopes)
            return chances, slopes
        finally:
            self._spare.append(memory)


@inline_kernel
def _product(matrix: _Matrix, entries: Array, memory: Array, at: int, i: int) -> tuple:
    """Row i of a matrix with these `entries`, times the vectors at `at`."""
    zero, weight = broadcast(0.0), broadcast(matrix.diagonal[i])
    low = add_product(zero, weight, load(memory, at + i * WIDTH))
    high = add_product(zero, weight, load(memory, at + i * WIDTH + LANES))
    for entry in range(matrix.starts[i], matrix.starts[i + 1]):
        weight, there = broadcast(entries[entry]), at + matrix.neighbors[entry] * WIDTH
        low = add_product(low, weight, load(memory, there))
        high = add_product(high, weight, load(memory, there + LANES))
    return low, high


@inline_kernel
def _combination(a: float, x: object, b: float, y: object) -> object:
    return add_product(add_product(broadcast(0.0), broadcast(a), x), broadcast(b), y)


@lean_kernel
def _forward(matrix: _Matrix, series: Array, memory: Array, first: int) -> int:
    """Move the vectors at the start of `memory`, and keep the terms from `first` on.

    Returns their number, or 0 if the series does not converge.
    """
    size = len(matrix.diagonal) * WIDTH
    for at in range(size):
        memory[first + at] = memory[at]
        memory[at] *= series[0]
    for k in range(1, len(series)):
        last, squares = first + (k - 1) * size, broadcast(0.0)
        earlier, factor = (last - size, 2.0) if k > 1 else (last, 1.0)
        for i in range(len(matrix.diagonal)):
            halves = _product(matrix, matrix.inward, memory, last, i)
            for half in range(2):
                at = i * WIDTH + half * LANES
                term = _combination(factor, halves[half], 1 - factor, load(memory, earlier + at))
                store(memory, last + size + at, term)
                store(memory, at, add_product(load(memory, at), broadcast(series[k]), term))
                squares = add_product(squares, term, term)
        if series[k] * max(np.sqrt(horizontal_sum(squares)), 0.01) < _NEGLIGIBLE:
            return k + 1
    return 0


@lean_kernel
def _backward(matrix: _Matrix, series: Array, memory: Array, first: int, slopes: Array) -> None:
    """Clenshaw's recurrence on the derivatives at the start of `memory`, which it replaces.

    Adds to `slopes` the derivative by each outward entry, of which the diagonal loses as much.
    """
    size = len(matrix.diagonal) * WIDTH
    later, new = size, 2 * size  # `new` holds the term after `later` until it is overwritten
    for at in range(size, 3 * size):
        memory[at] = 0.0
    for k in range(len(series) - 1, -1, -1):
        factor, kept = 2.0 if k else 1.0, first + k * size
        for i in range(len(matrix.diagonal)):
            halves, at = _product(matrix, matrix.outward, memory, later, i), i * WIDTH
            low, high = load(memory, kept + at), load(memory, kept + at + LANES)
            own = add_product(broadcast(0.0), low, load(memory, later + at))
            own = add_product(own, high, load(memory, later + at + LANES))
            own = add_product(broadcast(0.0), own, broadcast(-1.0))
            for entry in range(matrix.starts[i], matrix.starts[i + 1]):
                there = later + matrix.neighbors[entry] * WIDTH
                total = add_product(own, low, load(memory, there))
                total = add_product(total, high, load(memory, there + LANES))
                slopes[entry] += factor * horizontal_sum(total)
            for half in range(2):
                at = i * WIDTH + half * LANES
                term = _combination(factor, halves[half], -1.0, load(memory, new + at))
                store(memory, new + at, add_product(term, broadcast(series[k]), load(memory, at)))
        later, new = new, later
    for at in range(size):
        memory[at] = memory[later + at]
