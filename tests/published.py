"""The figures that docs/figures.md publishes."""

import re

import numpy as np

from .problems import ROOT

_NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?(?:e-?\d+)?)(%?)")


def published(row, column=-1, occurrence=0):
    """The numbers in one cell of a table, with percentages as fractions. `row` is how it begins."""
    lines = (ROOT / "docs" / "figures.md").read_text("utf-8").splitlines()
    line = [line for line in lines if line.startswith(f"| {row}")][occurrence]
    numbers = _NUMBER.findall(line.strip("|").split("|")[column])
    return np.array([float(x.replace(",", "")) / (100 if percent else 1) for x, percent in numbers])


def assert_as_published(errors, row, **where):
    """Each error is at most twice the one in the manual."""
    figures = published(row, **where)
    assert np.shape(np.ravel(errors)) == figures.shape
    assert (np.abs(errors) <= 2 * figures).all(), f"{errors} beside {figures}"
