"""How programs write a spring, and whether the windows' frames agree with theirs.

Between two windows, the log of the ratio of their histograms is the difference of their restraints,
whatever the free energy is (Shirts, J. Chem. Theory Comput. 9 (2013) 909). Its slope against the
listed difference is the factor by which the springs are wrong.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ..._geometry.calculus import shortest_image
from ..._runtime.checks import finite_array, require_choice
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..windows import Windows

Convention = Literal["wham", "gromacs", "amber", "charmm", "colvars"]
CONVENTIONS = get_args(Convention)
_PER_DEGREE = (np.pi / 180) ** 2
_CAUSES = {
    2.0: "AMBER and CHARMM write k(x − centre)², without the ½: give convention='amber'",
    0.5: "the springs are written with the ½ after all: leave convention= out",
    4.184: "the springs seem to be in kcal/mol, and kT in kJ/mol",
    2 * 4.184: "AMBER and CHARMM leave out the ½, and use kcal/mol: give convention='amber'",
    1 / 4.184: "the springs seem to be in kJ/mol, and kT in kcal/mol",
    100.0: "the springs seem to be per Å², and the frames in nm",
    0.01: "the springs seem to be per nm², and the frames in Å",
    _PER_DEGREE: "the springs seem to be per radian²: give convention='gromacs'",
    2 * _PER_DEGREE: "AMBER and CHARMM write k(x − centre)² per radian²: give convention='amber'",
    1 / _PER_DEGREE: "the springs seem to be per degree², and the frames in radians",
}
_ALL_WRONG, _ONE_WRONG = 1.15, 1.5  # factors on the springs that matter
_SIGNIFICANT = 5.0  # standard errors
_MOST_FRAMES, _BLOCKS = 4000, 10  # of a window


def usual_springs(
    springs: Array, convention: Convention, width: ArrayLike | None, degrees: bool
) -> Array:
    """As k in ½k(x − centre)², with x in the files' own unit."""
    require_choice(convention, "convention", CONVENTIONS)
    if convention == "colvars":
        widths = finite_array(1.0 if width is None else width, "width").ravel()
        if len(widths) not in (1, springs.shape[1]) or widths.min() <= 0:
            raise ValueError("width must be a positive number, or one for each coordinate")
        return np.asarray(springs / widths**2)
    if width is not None:
        raise ValueError("width is for Colvars' springs; give convention='colvars' too")
    per_radian = degrees and convention != "wham"
    return springs * (2 if convention in ("amber", "charmm") else 1) * _PER_DEGREE**per_radian


def check_springs(windows: Windows, period: Array, frames: list[Array], names: list[str]) -> None:
    """Warn if they are not those that held the `frames` of each window."""
    pairs = _neighbours(windows, period)
    slopes, errors = np.reshape(
        [_slope(windows, period, frames, pair) for pair in pairs], (-1, 2)
    ).T
    telling = errors < np.abs(np.median(slopes) if len(slopes) else 0.0) / 3
    pairs, slopes, errors = pairs[telling], slopes[telling], errors[telling]
    if len(pairs) and (factor := float(np.median(slopes))) > 0:
        error = np.sqrt(2 * np.mean(errors**2) / len(pairs)) / factor
        if abs(np.log(factor)) > max(np.log(_ALL_WRONG), _SIGNIFICANT * error):
            warn(
                f"the windows' histograms show springs {factor:.3g} times those in the list, so "
                f"the free energy is wrong; {_cause(factor)}"
            )
            return
        far = (slopes > _ONE_WRONG * factor) | (slopes < factor / _ONE_WRONG)
        if (odd := far & (np.abs(slopes - factor) > _SIGNIFICANT * errors)).any():
            in_odd, in_all = (
                np.bincount(x.ravel(), minlength=len(names)) for x in (pairs[odd], pairs)
            )
            worst = np.argmax(in_odd / (in_all + 0.5))
            warn(
                f"the histogram of {names[worst]} does not match its neighbours'; check its centre "
                "and its spring, and that it had settled"
            )
            return
    _check_own_energies(windows, period, frames, names)


def _cause(factor: float) -> str:
    nearest = min(_CAUSES, key=lambda known: abs(np.log(factor / known)))
    if abs(np.log(factor / nearest)) < np.log(1.2):
        return _CAUSES[nearest]
    return (
        "check kT and the units of the springs. AMBER and CHARMM leave out the ½, and Colvars "
        f"divides by a squared width, which would be {factor**-0.5:.2g}: see convention= and width="
    )


def _neighbours(windows: Windows, period: Array) -> Array:
    """(m, 2): each window, with the nearest on either side along each axis."""
    arms = shortest_image(windows.centres[:, None] - windows.centres, period)
    distances = arms**2 @ windows.springs.mean(axis=0)
    distances[distances == 0] = np.inf
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : 2 * len(period)]
    pairs = np.column_stack([np.repeat(np.arange(len(nearest)), nearest.shape[1]), nearest.ravel()])
    close = distances[tuple(pairs.T)] < 3 * distances.min(axis=1)[pairs[:, 0]]
    return np.unique(np.sort(pairs[close], axis=1), axis=0)


def _slope(
    windows: Windows, period: Array, frames: list[Array], pair: Array
) -> tuple[float, float]:
    """By logistic regression, with a standard error from blocks of frames."""
    parts = [frames[k][:: 1 + len(frames[k]) // _MOST_FRAMES] for k in pair]
    sizes = [len(part) for part in parts]
    first, second = windows.energies(np.concatenate(parts), period, pair)
    scale = max((first - second).std(), 1e-300)
    design = np.column_stack(
        [np.ones(sum(sizes)), (first - second - np.mean(first - second)) / scale]
    )
    in_second, weights = np.repeat([0.0, 1.0], sizes), np.zeros(2)
    for _ in range(12):
        chances = expit(design @ weights)
        information = design.T * (chances * (1 - chances)) @ design + 1e-6 * np.eye(2)
        weights += (step := np.linalg.solve(information, (in_second - chances) @ design))
        if abs(step[1]) < 1e-4:
            break
    else:
        return 1.0, np.inf  # they do not overlap
    influence = (in_second - chances) * (design @ np.linalg.inv(information)[1])
    variance = 1e-12
    for part in np.split(influence, sizes[:1]):
        sums = np.bincount(np.arange(len(part)) * _BLOCKS // len(part), part, _BLOCKS)
        variance += _BLOCKS * sums.var(ddof=1)
    return float(weights[1] / scale), float(np.sqrt(variance) / scale)


def _check_own_energies(
    windows: Windows, period: Array, frames: list[Array], names: list[str]
) -> None:
    """By equipartition, a stiff restraint holds a run with a spread of about kT/2 for each axis."""
    means = [windows.energies(own, period, slice(k, k + 1)).mean() for k, own in enumerate(frames)]
    if np.median(means) > 30 * len(period):
        warn(
            f"the frames lie {np.median(means):.3g} kT up their own restraints, as in "
            f"{names[int(np.argmax(means))]}; check the units of the springs, the period and the "
            "order of the list"
        )
