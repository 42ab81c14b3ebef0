"""From a column of times to runs of evenly spaced frames."""

import re

import numpy as np

from ..._io.tables.table import Table
from ..._runtime.errors import counted
from ..._runtime.types import Array

_SAME_STEP = 0.05  # the relative difference up to which two steps count as equal
_MOST_FRAMES = 0.8  # a spacing with this share of the frames is kept, whatever the others are

_CLOCK = re.compile(r"t|time\b.*", re.IGNORECASE)
_COUNTER = re.compile(r"step|frame", re.IGNORECASE)  # these order the frames, but are no time


def clock_columns(table: Table) -> tuple[list[int], list[int]]:
    """The one that orders the rows, if any; and all that only count them."""
    counters = [k for k in table.numeric[:2] if _COUNTER.fullmatch(table.name(k))]
    if table.has_row_index and table.name(0) != "column_0":
        counters.append(0)
    clocks = [k for k in table.numeric if _CLOCK.fullmatch(table.name(k))]
    return clocks[:1] or counters[:1], counters


def ticks_like_a_clock(values: Array) -> bool:
    """Whether nearly all steps are the same, and forwards. It may restart."""
    steps = np.diff(values[:10_000])
    usual = np.median(steps) if len(steps) >= 9 else 0.0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < _SAME_STEP * usual) > _MOST_FRAMES)


def continuous_pieces(
    times: Array, frames: Array, notes: list[str]
) -> tuple[list[Array], float | None]:
    """The rows of each run, and their spacing.

    Where time steps back, a restart has replaced the rows that it overlaps; but where it returns to
    the very start, another run begins. Times that repeat all along were rounded, or are walkers'.
    """
    if not (np.diff(times) > 0).any():
        return [np.arange(len(times))], None
    if (walkers := _interleaved_walkers(times, frames)) > 1:
        notes.append(f"each time comes {walkers} times, so the rows are those of as many walkers")
    times, pieces = times.copy(), []
    for walker in range(walkers):
        rows = np.arange(walker, len(times), walkers)
        times[rows] = _unrounded(times[rows])
        pieces += _without_overlaps(times, rows)
    if replaced := len(times) - sum(map(len, pieces)):
        notes.append(f"left out {counted(replaced, 'frame')} that a restart replaced")
    pieces = [part for rows in pieces for part in _even_stretches(times, rows)]
    if len(pieces) > walkers:
        notes.append(f"time is not evenly spaced, so the file counts as {len(pieces):,} runs")
    return _at_one_spacing(times, pieces, notes)


def _interleaved_walkers(times: Array, frames: Array) -> int:
    """Then a row is more like the one with the previous time than like the row above it."""
    count = int(np.median(np.diff(np.flatnonzero(np.diff(times, prepend=np.nan, append=np.nan)))))
    if count < 2 or len(times) < 3 * count:
        return 1
    whole = times[: len(times) // count * count].reshape(-1, count)
    near, far = (np.abs(frames[lag:20_000] - frames[:20_000][:-lag]).mean() for lag in (1, count))
    return count if far < near and not np.ptp(whole, axis=1).any() else 1


def _last_digit(times: Array) -> float:
    """The unit that they were rounded to: in decimals, to six digits, or in single precision."""
    size = np.abs(times).max() or 1.0
    units = 10.0 ** (np.floor(np.log10(size)) - np.arange(2, 13))
    exact = (u for u in units if np.abs(times / u - np.round(times / u)).max() < 1e-3)
    with np.errstate(over="ignore"):
        single = np.spacing(np.float32(size)) * np.array_equal(times.astype(np.float32), times)
    return float(max(next(exact, 0.0), single, units[3] * (size >= 1e5)))


def _unrounded(times: Array) -> Array:
    """A stretch whose uneven steps are all due to rounding becomes a straight line again."""
    steps, result = np.diff(times), times.copy()
    if not (steps > 0).any():
        return result
    usual = np.median(steps[steps > 0])
    for rows in np.split(
        np.arange(len(times)), 1 + np.flatnonzero((steps < 0) | (steps > 2.5 * usual))
    ):
        part, places = times[rows], rows - rows[0]
        if len(rows) < 10 or not np.ptp(part):
            continue
        slope, offset = np.polyfit(places, part - part[0], 1)
        uneven = np.count_nonzero(np.abs(np.diff(part) / slope - 1) > _SAME_STEP)
        errors = np.abs(part - part[0] - offset - slope * places)
        if uneven > max(4, 0.02 * len(rows)) and errors.max() <= 0.7 * (unit := _last_digit(part)):
            # Of the slopes that fit, the one with the fewest digits.
            slopes = (float(f"{slope:.{digits}g}") for digits in range(1, 18))
            slope = next(x for x in slopes if abs(x - slope) * len(rows) <= 0.5 * unit)
            result[rows] = part.mean() + slope * (places - places.mean())
    return result


def _without_overlaps(times: Array, rows: Array) -> list[Array]:
    steps, pieces = np.diff(times[rows]), []
    least = np.quantile(steps[steps > 0], 0.02) / 4 if (steps > 0).any() else 0.0
    for run in np.split(
        rows, 1 + np.flatnonzero((steps <= 0) & (times[rows[1:]] <= times[rows[0]]))
    ):
        later = np.minimum.accumulate(np.r_[times[run], np.inf][::-1])[::-1][1:]
        pieces.append(run[times[run] < later - least])
    return pieces


def _even_stretches(times: Array, rows: Array) -> list[Array]:
    """A step unlike both of its neighbours is a gap; two unlike steps in a row, a change."""
    steps = np.diff(times[rows])
    if len(steps) < 2:
        return [rows]
    alike = np.abs(steps[1:] / steps[:-1] - 1) < 4 * _SAME_STEP
    usual = np.abs(steps / np.median(steps) - 1) < 4 * _SAME_STEP
    steady = np.r_[False, alike] | np.r_[alike, False] | usual
    breaks = ~steady | np.r_[False, ~alike & steady[:-1]]
    return np.split(rows, 1 + np.flatnonzero(breaks))


def _at_one_spacing(
    times: Array, pieces: list[Array], notes: list[str]
) -> tuple[list[Array], float | None]:
    """A finer run is dealt out into several. One that fits no way becomes single frames."""
    sizes = np.array([len(rows) for rows in pieces])
    steps = np.array([np.ptp(times[rows]) for rows in pieces]) / np.maximum(sizes - 1, 1)
    if not steps.any():
        return pieces, None

    def strides(dt: float) -> Array:
        ratios = np.where(steps > 0, dt / np.where(steps > 0, steps, 1), 1)
        return np.where(np.abs(ratios - np.round(ratios)) < _SAME_STEP, np.round(ratios), 0)

    # The ends of the longest run give the step with the least rounding.
    choices = [x for x in steps[np.argsort(-sizes, kind="stable")[:10]].tolist() if x > 0]
    dt = choices[0]
    if sizes[strides(dt) > 0].sum() < _MOST_FRAMES * sizes.sum():
        dt = max(choices, key=lambda x: sizes[strides(x) > 0].sum())
    runs, dt = [], float(f"{dt:.7g}")
    for rows, stride in zip(pieces, strides(dt).astype(int), strict=True):
        count = min(stride or len(rows), len(rows))
        runs += [rows[start::count] for start in range(count)]
    if (finer := sizes[strides(dt) > 1].sum()) > 0:
        notes.append(f"{finer:,} closer frames are dealt out into runs with the step {dt:.6g}")
    if (alone := sizes[strides(dt) == 0].sum()) > 0:
        notes.append(f"{alone:,} frames do not fit the step {dt:.6g}, and give no transitions")
    return runs, dt
