"""Hold `converge`, and the warnings about coarse cells, against problems with known answers.

Thresholds were set on the even half of the problems, so the odd half is the one to report.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from known_answers import PROBLEMS, cloud, sphere_cloud

import manifoldfp as mfp

MOST_CELLS = 400_000


class Estimate(NamedTuple):
    true: float  # both relative
    claimed: float
    converged: bool


def estimate(problem):
    size = problem.sizes[-1] if problem.cells in (cloud, sphere_cloud) else problem.sizes[0]
    truth = problem.truth()
    with warnings.catch_warnings(action="ignore"):
        found = mfp.converge(
            problem.answer, problem.cells(size), rtol=problem.rtol, widen=problem.widen,
            max_cells=MOST_CELLS,
        )  # fmt: skip
    return Estimate(abs(found.value / truth - 1), found.error / truth, found.converged), found


def plain_calls(problem):
    """At each size: the ratio to the truth, less 1; and the warning about the cells, if any."""
    for size in problem.sizes if len(problem.sizes) > 1 else ():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                ratio = problem.answer(problem.cells(size)) / problem.truth()
            except (ValueError, mfp.ConvergenceError):  # refused, and so not wrong
                continue
        error = max(ratio, 1 / ratio) - 1 if ratio > 0 else np.inf
        yield size, error, next((str(x.message) for x in caught if "cells" in str(x.message)), "")


def report_estimates(problems, verbose):
    rows = []
    for problem in problems:
        start = time.perf_counter()
        row, found = estimate(problem)
        rows.append(row)
        if verbose:
            print(
                f"{problem.name:42} true {row.true:.1e} claimed {row.claimed:.1e} "
                f"{row.claimed / (row.true + 1e-300):7.2g} {len(found.cells):8,} cells "
                f"{time.perf_counter() - start:5.1f} s" + " short" * (not row.converged),
                flush=True,
            )
    true, claimed, converged = np.transpose(rows)
    ratios = np.maximum(claimed, 1e-9) / np.maximum(true, 1e-9)  # the truths are no better
    print(
        f"converge, {len(rows)} problems: {np.mean(ratios >= 1):.0%} within .error; at worst "
        f"{1 / ratios.min():.2f} times it; the median .error is {np.median(ratios):.1f} times the "
        f"true one; {converged.sum():.0f} converged"
    )


def report_warnings(problems, verbose):
    rows = []
    for problem in problems:
        for size, error, message in plain_calls(problem):
            rows.append((error, bool(message)))
            if verbose and (error > 0.1 if not message else error < 0.02):
                print(
                    f"{problem.name:42} {size:4} off by {error:7.2%}: {message[:130]}", flush=True
                )
    errors, warned = np.transpose(rows)
    for title, chosen in (
        ("over 10% off", errors > 0.1),
        ("off by a factor of 2", errors > 1),
        ("within 2%", errors < 0.02),
    ):
        print(f"{title}: {warned[chosen].sum():.0f} of {chosen.sum()} warn")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("converge", "warnings"))
    parser.add_argument("--half", choices=("even", "odd"), help="default: all")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    # In turn, but shifted with each question, so that either half has every kind of cells.
    halves = [(k + k // 8) % 2 for k in range(len(PROBLEMS))]
    wanted = {None: (0, 1), "even": (0,), "odd": (1,)}[arguments.half]
    problems = [problem for problem, half in zip(PROBLEMS, halves, strict=True) if half in wanted]
    report = report_estimates if arguments.what == "converge" else report_warnings
    report(problems, arguments.verbose)


if __name__ == "__main__":
    main()
