"""Refusing work that would not end in any time that a user waits."""

import os

from .errors import TooLargeError

HOUR = 3600.0
DAY = 24 * HOUR
_UNITS = ("years", 365 * DAY), ("days", DAY), ("hours", HOUR)


def require_time(seconds: float, job: str, remedy: str, most: float = DAY) -> None:
    """`seconds` is a low estimate, for a quick machine."""
    if seconds <= most or os.environ.get("MANIFOLDFP_PATIENT"):
        return
    unit, length = next(pair for pair in _UNITS if seconds >= pair[1])
    raise TooLargeError(
        f"{job} would take about {float(f'{seconds / length:.2g}'):,g} {unit}; {remedy}. To run it "
        "all the same, set the environment variable MANIFOLDFP_PATIENT to 1"
    )
