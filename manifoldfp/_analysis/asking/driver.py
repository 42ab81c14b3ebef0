"""The one way from a question to its answer.

No measure of the cells alone can tell whether an answer is right: a flow may be very fast and do no
harm, or mild and act in the exponent of a rate. So where a quick screen finds cause, the question
is asked again of a better process, and the two answers are compared.
"""

from functools import partial

import numpy as np

from ..._runtime.errors import ConvergenceError, TooLargeError, muted, warn
from .question import Answer, Discrepancy, Question
from .smearing import unsmeared

WORTH_A_WARNING = 0.07  # a rough estimate of this much means an error of up to a tenth


def ask(question: Question[Answer]) -> Answer:
    """The answer, with a warning if it is far from that of the equation."""
    answer = question.solve()
    if message := doubt_about(question, answer):
        warn(message)
    return answer


def doubt_about(question: Question[Answer], answer: Answer) -> str:
    """The warning that is due, or an empty string."""
    if question.process.transport is None:
        return ""
    with muted(), np.errstate(all="ignore"):
        return _smearing_doubt(question, answer)


def _smearing_doubt(question: Question[Answer], answer: Answer) -> str:
    if question.process.is_high:
        return ""
    try:
        suspicion = question.suspect_smearing(answer)
        if suspicion.least_error > WORTH_A_WARNING:
            return _smeared(f"{question.subject} by at least {min(suspicion.least_error, 1):.0%}")
        if not suspicion.balancing_steps:
            return ""
        better = question.asked_of(partial(unsmeared, steps=suspicion.balancing_steps))
        found = question.compare(answer, better.solve(), lambda values: values)
    except (ConvergenceError, TooLargeError):
        found = [Discrepancy(question.subject, np.nan)]
    large = [f"{x.subject} by {_in_words(x)}" for x in found if not x.size <= WORTH_A_WARNING]
    return _smeared(large[0]) if large else ""


def _smeared(effect: str) -> str:
    return (
        f"the flow crosses cells faster than diffusion does, and numerical diffusion has moved "
        f"{effect}. Assemble with scheme='high', which does not smear"
    )


def _in_words(discrepancy: Discrepancy) -> str:
    size = discrepancy.size
    if not np.isfinite(size):
        return "an amount that could not be estimated, and may be large"
    if discrepancy.is_ratio and size > 1:
        return f"a factor of about {float(f'{1 + size:.2g}'):,g}"
    return f"about {float(f'{100 * size:.2g}'):g}%"
