"""The warnings about an answer's error: what is off, by how much, and what to do.

Each is an empty string if nothing that was found is large.
"""

import numpy as np

from ..._assembly.process import Process
from .finer import Finding
from .question import Discrepancy

_MOST_LISTED = 3


def smearing_message(finding: Finding) -> str:
    return _message(
        "the flow crosses cells faster than diffusion does, and numerical diffusion has moved",
        finding,
        "Assemble with scheme='high', which does not smear",
    )


def hidden_feature_message(found: list[Discrepancy], process: Process) -> str:
    cause = "the cells are too coarse: a field has a feature between the sites, which has moved"
    return _message(cause, Finding(found), _remedy(process))


def resolution_message(finding: Finding, process: Process, may_be_smeared: bool) -> str:
    remedy = _remedy(process)
    if may_be_smeared:
        remedy += (
            ". If a strong flow is the cause, assemble with scheme='high', which does not smear"
        )
    return _message("the cells are too coarse, which has moved", finding, remedy)


def _remedy(process: Process) -> str:
    if reason := process.cells._domain.why_not_refinable(process.cells):
        return f"They cannot be refined: {reason}"
    return "Use finer cells, from cells.refined() or converge"


def _message(cause: str, finding: Finding, remedy: str) -> str:
    large = [x for x in finding.discrepancies if x.is_large][:_MOST_LISTED]
    effects = [f"{x.subject} by {_in_words(x, finding.is_lower_bound)}" for x in large]
    return f"{cause} {', and '.join(effects)}. {remedy}" if effects else ""


def _in_words(discrepancy: Discrepancy, is_lower_bound: bool) -> str:
    size = discrepancy.size
    if np.isnan(size):
        return "an amount that could not be estimated, and may be large"
    if np.isinf(size):
        return "more than any factor"
    about = "at least" if is_lower_bound else "about"
    if discrepancy.is_ratio and size > 1:
        return f"a factor of {about} {float(f'{1 + size:.2g}'):,g}"
    return f"{about} {float(f'{100 * size:.2g}'):g}%"
