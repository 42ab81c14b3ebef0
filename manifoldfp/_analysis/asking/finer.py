"""An answer's error from the size of the cells, by asking again on finer or on coarser ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..._assembly.process import Process
from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import ConvergenceError, TooLargeError
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from .profiles import Profile, Variation
from .question import Answer, Discrepancy, Question, nearly_largest, on_same_cells
from .recut import Recut
from .resolution import LocalErrors, local_errors

WORTH_A_COMPARISON = 0.02  # the screen's estimate; a tenth of error is hardly ever missed below it
_SMALL_PROBLEM = 30_000  # cells: up to so many are always afforded
_MOST_GROWTH = 8.5  # of the number of cells otherwise: one halving of a solid
_MOST_LEVELS = 8
_MARKED_SHARE = 0.95
_NEARLY_ALL_FOUND = 0.25  # of the error found so far: what the screen still sees may be left out
_HARMLESS = 0.4  # of the limit: a change so small, twice over, ends the search
_UNRESOLVED = 0.5  # the screen's estimate beyond which coarser cells agree only by accident
_MOST_LEFT = 0.5  # of our error: what the finer cells are taken to have, if the screen sees more


class Finding(NamedTuple):
    discrepancies: list[Discrepancy]
    is_lower_bound: bool = False


def error_by_refining(
    question: Question[Answer], answer: Answer, errors: LocalErrors, first_order: bool
) -> Finding | None:
    """Halve the cells until the screen is content. None if not one halving can be afforded."""
    first_estimate = errors.total
    process = question.process
    growth = 2**process.cells.dim + 0.5 if process.is_high else _MOST_GROWTH  # its solves cost more
    most_cells = max(_SMALL_PROBLEM, min(growth, _MOST_GROWTH) * len(process))
    finer = question
    recuts: list[Recut] = []
    between: list[Discrepancy] = []
    finding = None
    for level in range(_MOST_LEVELS):
        cells = finer.process.cells
        everywhere = not level and len(cells) * 2**cells.dim <= most_cells
        if level and len(cells) * 2 > most_cells:
            break
        try:
            new, transfer = cells._domain.refined(
                cells, None if everywhere else errors.marks(_MARKED_SHARE)
            )
            if not len(cells) < len(new) <= most_cells * (1 + bool(level)):
                break
            recut = Recut(cells, cast(Tessellation, new), transfer)
            next_question = finer.asked_on(recut)
            better = next_question.solve()
        except (TooLargeError, ConvergenceError):
            break
        finer = next_question
        recuts.append(recut)
        found = question.compare(
            answer, better, partial(_all_the_way_back, process, finer.process, recuts)
        )
        if question.has_masks and any(x.is_large for x in found):
            found = _outside_the_masks(question, answer, recuts, found, finer, better)
        profiles = finer.profiles(better)
        if question.is_function and not level:
            between = _between_sites(question.subject, process, recut, profiles)
        if not any(x.is_large for x in found):
            found = found + between
        errors = local_errors(finer.process, profiles)
        left = min(errors.total / (first_estimate + TINY), _MOST_LEFT)
        left = max(left, _MOST_LEFT ** (level + 1) * first_order)
        largest = max(np.log1p(x.size) for x in found)
        has_settled = errors.total < max(WORTH_A_COMPARISON, _NEARLY_ALL_FOUND * largest)
        finding = Finding([_scaled(x, 1 / (1 - left)) for x in found], not has_settled)
        if has_settled or (level and all(x.size < _HARMLESS * x.limit for x in found)):
            break
    return finding


def error_by_thinning(
    question: Question[Answer], answer: Answer, errors: LocalErrors
) -> Finding | None:
    """By Richardson's rule for second order. None if there is nothing to go by."""
    cells = question.process.cells
    if (thinned := cells._domain.thinned(cells, seed=0)) is None:
        return None
    recut = Recut(cells, cast(Tessellation, thinned[0]), thinned[1])
    coarser = question.asked_on(recut)
    worse = coarser.solve()
    found = question.compare(
        answer, worse, partial(_all_the_way_back, question.process, coarser.process, [recut])
    )
    if question.has_masks and any(x.is_large for x in found):
        found = _outside_the_masks(question, answer, [recut], found, coarser, worse)
    growth = (len(cells) / len(recut.new)) ** (2 / cells.dim)
    found = [_scaled(x, 1 / (growth - 1)) for x in found]
    if errors.total > _UNRESOLVED and not any(x.is_large for x in found):
        return None
    return Finding(found)


def _between_sites(
    subject: str, process: Process, recut: Recut, profiles: Sequence[Profile]
) -> list[Discrepancy]:
    """A function may be exact at every site, and yet be far from what is interpolated from them."""
    sizes = [0.0]
    is_smooth = recut.transfer.carry(_at_interfaces(process)) == 0
    for values in (profile.values for profile in profiles if isinstance(profile, Variation)):
        if np.isfinite(values).all():
            at_sites = recut.back(values, values[recut.transfer.successors])
            misses = np.abs(recut.transfer.carry(at_sites) - values)
            sizes.append(nearly_largest(misses[is_smooth]) / (np.abs(values).max() + TINY))
    return [Discrepancy(f"{subject} between the sites", max(sizes))]


def _all_the_way_back(
    process: Process, other: Process, recuts: Sequence[Recut], values: Array, ours: Array
) -> Array:
    """Values on the cells of the `other` process. Ours stand where they cannot be compared."""
    jumps = _at_interfaces(other)
    for recut in reversed(recuts[1:]):
        values = recut.back(values, values[recut.transfer.successors])
        jumps = recut.back(jumps, jumps[recut.transfer.successors])
    values = recuts[0].back(values, ours)
    is_ours = recuts[0].back(jumps, np.zeros(len(process))) != 0
    if process.transport is not None and (crowding := process.transport.crowding) is not None:
        is_ours |= crowding > 1  # such a cell has the mean of an infinite density
    return np.where(is_ours, ours.T, values.T).T


def _at_interfaces(process: Process) -> Array:
    """1 in the cells beside one, where a value may be that of either side; and otherwise 0."""
    marks = np.zeros(len(process))
    if process.transport is not None and process.transport.interfaces is not None:
        marks[process.cells.pairs[process.transport.interfaces]] = 1.0
    return marks


def _outside_the_masks(
    question: Question[Answer],
    answer: Answer,
    recuts: Sequence[Recut],
    found: list[Discrepancy],
    narrowest: Question[Answer],
    narrowest_answer: Answer,
) -> list[Discrepancy]:
    """How far our answer lies outside those for the narrowest and the widest reading of a mask."""
    widest_fields: dict[str, Any] = {}
    try:
        for recut in recuts:
            widest_fields = replace(question, **widest_fields).carried(replace(recut, widest=True))
        widest_answer = replace(narrowest, **widest_fields).solve()
    except (ValueError, ConvergenceError):  # as when two of them then overlap
        return found
    others = question.compare(
        answer,
        widest_answer,
        partial(_all_the_way_back, question.process, narrowest.process, recuts),
    )
    spans = narrowest.compare(narrowest_answer, widest_answer, on_same_cells)
    return [
        one._replace(
            size=max(np.sqrt((1 + one.size) * (1 + other.size) / (1 + span.size)) - 1, 0.0)
        )
        for one, other, span in zip(found, others, spans, strict=True)
    ]


def _scaled(discrepancy: Discrepancy, factor: float) -> Discrepancy:
    """A ratio is scaled in the exponent, which is where an error in a rate arises."""
    if discrepancy.is_ratio:
        return discrepancy._replace(size=np.expm1(factor * np.log1p(discrepancy.size)))
    return discrepancy._replace(size=factor * discrepancy.size)
