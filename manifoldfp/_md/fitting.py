"""A diffusion model from frames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._assembly.balanced import face_shares
from .._assembly.diffusion import normal_diffusion
from .._assembly.generator import Generator, from_face_rates
from .._assembly.incompressible import rebalancing
from .._assembly.schemes import fitted_spreading
from .._clouds.dimension import HIGHEST_DIMENSION
from .._geometry.calculus import shortest_image
from .._runtime.checks import Array, finite_array, require_choice, require_type, whole_number
from .boxes import box_partition
from .counting import Counts, check_connections, count_frames, observed_jumps
from .currents import steady_velocity
from .likelihood import FORMS, MOST_CELLS, Transitions, fitted_diffusion
from .model import Model
from .samples import Samples
from .sites import intrinsic_dimension, manifold_sites, site_partition


def fit(
    samples: Samples,
    *,
    sites: Any = None,
    lag: int | None = None,
    diffusion: Any = None,
    current: bool = False,
    dim: int | None = None,
) -> Model:
    """Fit a diffusion whose stationary density is that of the (weighted) frames.

    D maximises the likelihood of the transitions seen at the lag.

    Parameters
    ----------
    samples : Samples
    sites : int or (n, d) array, optional
        At most this many cells, by default as many as suit the data; or their sites. Sites that
        no frame is nearest to are dropped.
    lag : int, optional
        In frames. By default the shortest at which frames move by a few cells. Check it with
        `implied_timescales`.
    diffusion : str, field or Samples, optional
        What to fit: "scalar" (the default), "per_axis", "varying" (smoothly, in space) or
        "varying_per_axis". Or D itself; or an unbiased run from which to fit a scalar D. A biased
        simulation needs one of these last two.
    current : bool
        Estimate the steady current too, for a driven system.
    dim : int, optional
        The dimension of the manifold that the frames lie near. By default it is estimated.

    Examples
    --------
    >>> steps = np.random.default_rng(0).normal(0, 0.1, 20_000)
    >>> model = mfp.md.fit(mfp.md.Samples([steps.cumsum()], dt=0.01, period=2 * np.pi))
    >>> round(model.diffusion, 1)
    0.5
    """
    require_type(samples, "samples", Samples, "md.Samples or md.read_coordinates")
    options = {"sites": sites, "diffusion": diffusion, "current": current}
    timed = diffusion is None or isinstance(diffusion, str)
    if timed:
        require_choice(diffusion := diffusion or "scalar", "diffusion", FORMS)
    biased = samples.log_weights is not None and np.ptp(np.concatenate(samples.log_weights)) > 0
    if biased and (timed or current):
        raise ValueError(
            "a biased run gives the density, but its clock is not physical; give diffusion= as a "
            "number or as the Samples of an unbiased run, and leave out current="
        )
    if len(samples) < 20:
        raise ValueError(f"{len(samples)} frames are too few to fit; give many more")
    dim = _dimension(samples, dim)
    if isinstance(diffusion, Samples):
        diffusion = _borrowed(samples, diffusion, lag, dim)
    counts = _counts(samples, sites, dim)
    steps = counts.transitions(1)
    check_connections(counts, steps, timed)
    while biased and counts.partition.cells.components.any():  # its jumps cannot bridge a gap
        if sites is not None or len(counts.visits) < 12 * dim:
            raise ValueError(
                "the frames do not connect their basins on these cells; use fewer sites"
            )
        counts = _counts(samples, int(0.7 * len(counts.visits)), dim)
    cells = counts.partition.cells
    if timed:
        lag = _default_lag(samples, counts) if lag is None else whole_number(lag, "lag")
        diffusion = _estimated(samples, counts, diffusion, lag, current, dim)
    (i, j), logs = cells.pairs.T, np.log(counts.masses / cells.volumes)
    reach = face_shares(logs[j] - logs[i], "sg") * cells.areas / cells.volumes[[i, j]]
    spreading = normal_diffusion(cells, diffusion) / cells.distances
    rates = reach * spreading
    if current:
        v = steady_velocity(samples, counts)
        rates = reach * (fitted_spreading(spreading, v) + np.maximum([v, -v], 0))
        rates *= rebalancing(cells, rates, np.log(counts.masses))[[i, j]]
    generator = from_face_rates(cells, *rates)
    if cells.components.any():
        jumps = observed_jumps(counts, steps, samples.dt or 1.0)
        Q = generator.Q + jumps
        Q.setdiag(0)
        generator = Generator(Q, cells)
    return Model(
        generator, diffusion, lag if timed else None, samples, counts, options | {"dim": dim}
    )


def _dimension(samples: Samples, dim: int | None) -> int:
    most = min(len(samples.period), HIGHEST_DIMENSION)
    if dim is not None and whole_number(dim, "dim") > most:
        raise ValueError(f"dim is {dim}, but can be at most {most} for these frames")
    return dim or intrinsic_dimension(samples)


def _counts(samples: Samples, sites: Any, dim: int) -> Counts:
    axes = len(samples.period)
    if sites is None:  # the usual balance of a histogram's bias against its noise
        sites = int(
            min(
                3 * len(samples) ** (dim / (dim + 2)),
                len(samples) / 10,
                (200, MOST_CELLS)[dim > 1],
            )
        )
        sites = max(sites // (1 if dim == axes else 2), 4)
    if np.ndim(sites) > 0:
        sites = finite_array(sites, "sites")
        sites = sites[:, None] if sites.ndim == 1 else sites
        if sites.shape[1:] != (axes,):
            raise ValueError(f"sites must be a count, or positions of shape (n, {axes})")
    elif dim == axes:
        return count_frames(samples, box_partition(samples, whole_number(sites, "sites", 3)))
    else:
        sites = manifold_sites(samples, whole_number(sites, "sites", 3))
    return count_frames(samples, site_partition(samples, sites, dim))


def _borrowed(samples: Samples, unbiased: Samples, lag: int | None, dim: int) -> Any:
    if unbiased.time_unit != samples.time_unit or not np.array_equal(
        unbiased.period, samples.period
    ):
        raise ValueError("the unbiased run must have the same coordinates and time unit")
    return fit(unbiased, lag=lag, dim=dim).diffusion


def _mean_square_step(samples: Samples, lag: int) -> float:
    """Summed over the coordinates."""
    every = 1 + len(samples) // 200_000
    steps = [run[lag::every] - run[:-lag:every] for run in samples.runs]
    if not sum(map(len, steps)):
        raise ValueError(f"no run is longer than the lag of {lag:,} frames; use a shorter lag")
    return float((shortest_image(np.concatenate(steps), samples.period) ** 2).sum(axis=1).mean())


def _default_lag(samples: Samples, counts: Counts) -> int:
    cells, lag = counts.partition.cells, 1
    enough = 4 * cells.dim * np.median(cells.volumes) ** (2 / cells.dim)
    while (
        20 * lag < max(map(len, samples.runs))
        and (step := _mean_square_step(samples, lag)) < enough
    ):
        if _mean_square_step(samples, 2 * lag) < 1.4 * step:  # confined already
            break
        lag *= 2
    return lag


def _estimated(
    samples: Samples, counts: Counts, form: str, lag: int, current: bool, dim: int
) -> Any:
    """D as a field on the cells of `counts`."""
    points, time = counts.partition.cells.points, lag * (samples.dt or 1.0)
    guess = _mean_square_step(samples, lag) / (2 * dim * time)
    if form.endswith("per_axis") and counts.partition.boxes is None:
        raise ValueError("a D for each axis needs flat data and a count of sites; use 'varying'")
    most = MOST_CELLS if form == "scalar" and not current else MOST_CELLS // 2
    counts = _counts(samples, most, dim) if len(points) > most else counts
    cells, seen = counts.partition.cells, counts.transitions(lag).tocoo()
    seen.data *= np.equal(*cells.components[np.array(seen.coords)])
    seen.eliminate_zeros()
    if not len(cells.pairs):
        raise ValueError("the frames fill only cells that do not touch; use fewer sites")
    velocity = steady_velocity(samples, counts) if current else None
    data = Transitions(cells, counts.masses, seen, time, velocity)
    return _as_field(fitted_diffusion(data, form, guess, lag), form, points)


def _as_field(diffusion: Callable[[Array], Array], form: str, points: Array) -> Any:
    values = diffusion(points)
    values = (
        values[:, :, None] * np.eye(values.shape[1]) if form.endswith("per_axis") else values[:, 0]
    )
    return (
        values
        if form.startswith("varying")
        else values[0].item()
        if form == "scalar"
        else values[0]
    )
