"""The one way from a question to its answer.

No measure of the cells alone can tell whether an answer is right: a flow may be very fast and do no
harm, or mild and act in the exponent of a rate. So where a quick screen finds cause, the question
is asked again of a better process, and the two answers are compared. There are three such:

| the screen sees | the better process has |
| numerical diffusion | scheme="high", on the same cells |
| a feature between the sites | resistances that are integrated, on the same cells |
| cells that are wide for the answer | finer cells; a cloud is judged by coarser ones |
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._assembly.process import Process
from ..._runtime.errors import ConvergenceError, TooLargeError, is_muted, muted, warn
from .between_sites import with_true_resistances
from .finer import WORTH_A_COMPARISON, Finding, error_by_refining, error_by_thinning
from .messages import hidden_feature_message, resolution_message, smearing_message
from .question import Answer, Discrepancy, Question, on_same_cells
from .resolution import LocalErrors, local_errors
from .smearing import Suspicion, unsmeared

_HIDDEN_FEATURE = 1.0  # the relative change of a resistance: more than smooth fields make
_CLEARLY_COARSE = 0.1  # the screen's estimate at which it warns alone, if nothing can be compared


class Asked(NamedTuple):
    question: Question[Any]
    answer: Any


_listener: ContextVar[list[Asked] | None] = ContextVar("listener", default=None)


@contextmanager
def listening() -> Iterator[list[Asked]]:
    """Collects the questions that are asked meanwhile, in place of checking them."""
    asked: list[Asked] = []
    token = _listener.set(asked)
    try:
        yield asked
    finally:
        _listener.reset(token)


def ask(question: Question[Answer]) -> Answer:
    """The answer, with a warning if it is far from that of the equation."""
    process = question.process
    try:
        answer = question.solve()
    except ConvergenceError:
        if not (process.is_high and process.chain.reversible):
            raise
        # The second stage needs cells that resolve a barrier. The rates alone do not, and under
        # detailed balance they are those of "sg", whose answer is checked like any other.
        question = replace(question, process=process.without_second_stage())
        answer = question.solve()
    review(question, answer)
    return answer


def review(question: Question[Answer], answer: Answer, *, remember: bool = False) -> bool:
    """Check an answer, and say whether that gave a warning.

    With `remember`, the verdict is kept, for a question that has no arguments.
    """
    process = question.process
    if process.transport is None:
        return False
    if (listener := _listener.get()) is not None:
        listener.append(Asked(question, answer))
        return False
    if not process.is_checked or is_muted():
        return False
    find = partial(_doubt, question, answer)
    message = process.remembered(("doubt", type(question)), find) if remember else find()
    if message:
        warn(message)
    return bool(message)


def _doubt(question: Question[Answer], answer: Answer) -> str:
    """The warning that is due, or an empty string."""
    process = question.process
    with muted(), np.errstate(all="ignore"):
        try:
            suspicion = question.suspect_smearing(answer)
        except (ConvergenceError, TooLargeError):
            return smearing_message(_unknown(question))
        may_be_smeared = suspicion != Suspicion()
        # With no steady flow, a strong drift may as well be a barrier that the cells do not
        # resolve, on which scheme="high" is no better.
        if may_be_smeared and not (_can_refine(process) and process.chain.reversible):
            if message := smearing_message(_error_of_smearing(question, answer, suspicion)):
                return message
            may_be_smeared = False
        errors = local_errors(process, question.profiles(answer))
        if errors.total < WORTH_A_COMPARISON:
            if not may_be_smeared:
                return ""
            finding = _error_of_cells(question, answer, errors, first_order=True)
            return smearing_message(finding or _error_of_smearing(question, answer, suspicion))
        if errors.largest_defect > _HIDDEN_FEATURE:
            found = error_of_hidden_features(question, answer)
            if message := hidden_feature_message(found, process):
                return message
        finding = _error_of_cells(question, answer, errors, first_order=may_be_smeared)
        if finding is None and errors.total < _CLEARLY_COARSE:
            return ""
        return resolution_message(finding or _unknown(question), process, may_be_smeared)


def _unknown(question: Question[Answer]) -> Finding:
    return Finding([Discrepancy(question.subject, np.nan)])


def _can_refine(process: Process) -> bool:
    cells = process.cells
    return process.intact_equation is not None and cells._domain.why_not_refinable(cells) is None


def _error_of_smearing(question: Question[Answer], answer: Answer, suspicion: Suspicion) -> Finding:
    if suspicion.least_error:
        least = Discrepancy(question.subject, min(suspicion.least_error, 1))
        return Finding([least], is_lower_bound=True)
    try:
        better = question.asked_of(partial(unsmeared, steps=suspicion.balancing_steps))
        return Finding(question.compare(answer, better.solve(), on_same_cells))
    except (ConvergenceError, TooLargeError):
        return _unknown(question)


def _error_of_cells(
    question: Question[Answer], answer: Answer, errors: LocalErrors, first_order: bool
) -> Finding | None:
    """None if there is nothing to compare with."""
    if question.process.intact_equation is None:
        return None
    with suppress(Exception):  # a function may fail in any way, on points it was never meant for
        if _can_refine(question.process):
            return error_by_refining(question, answer, errors, first_order)
        return error_by_thinning(question, answer, errors)
    return None


def error_of_hidden_features(question: Question[Answer], answer: Answer) -> list[Discrepancy]:
    """What the fields between the sites would change, if assembly saw them."""
    try:
        better = question.asked_of(with_true_resistances).solve()
    except (TooLargeError, ConvergenceError):
        return []
    except ValueError:  # a fence has cut off what the question needs
        return [Discrepancy(question.subject, np.inf)]
    return question.compare(answer, better, on_same_cells)
