"""A diffusion model from frames."""

import warnings
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..._assembly.diffusion import normal_diffusion
from ..._assembly.generator import Generator, from_face_rates
from ..._assembly.incompressible import rebalancing
from ..._clouds.dimension import HIGHEST_DIMENSION
from ..._geometry.calculus import shortest_image
from ..._geometry.fields import Field
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import finite_array, require_choice, require_type, whole_number
from ..._runtime.errors import ManifoldWarning, warn
from ..._runtime.types import Array
from ..discretization.counting import Counts, check_connections, count_frames, observed_jumps
from ..discretization.histogram import histogram_partition
from ..discretization.sites import intrinsic_dimension, manifold_sites, site_partition
from ..samples import Samples
from .currents import steady_velocity
from .likelihood import FORMS, MOST_CELLS, Form, Transitions, fitted_diffusion
from .markov import compare_with_counts
from .model import Model
from .rates import area_per_mass, face_rates


def fit(
    samples: Samples,
    *,
    sites: ArrayLike | None = None,
    lag: int | None = None,
    diffusion: Form | Field | Samples | None = None,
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
    form = _checked_form(diffusion)
    timed = form is not None
    biased = samples.log_weights is not None and np.ptp(np.concatenate(samples.log_weights)) > 0
    if biased and (timed or current):
        raise ValueError(
            "a biased run gives the density, but its clock is not physical; give diffusion= as a "
            "number or as the Samples of an unbiased run, and leave out current="
        )
    if len(samples) < 20:
        raise ValueError(f"{len(samples)} frames are too few to fit; give many more")
    counts = _first_counts(samples, sites, dim)
    dim = counts.partition.cells.dim
    if isinstance(diffusion, Samples):
        diffusion = _diffusion_of_unbiased_run(samples, diffusion, lag, dim)
    check_connections(counts, timed)
    while biased and counts.partition.cells.components.any():  # its jumps cannot bridge a gap
        if sites is not None or len(counts.visits) < 12 * dim:
            raise ValueError(
                "the frames do not connect their basins on these cells; use fewer sites"
            )
        counts = _counts(samples, int(0.7 * len(counts.visits)), dim)
    if form is None:
        return model_of(samples, counts, cast(Field, diffusion), None, current)
    advised = _default_lag(samples, counts.partition.cells, _most_cells(form, current))
    if 8 * (lag := whole_number(advised if lag is None else lag, "lag")) < advised:
        warn(
            f"at a lag of {lag}, frames move little beside the cells, which biases D; try {advised}"
        )
    model = model_of(samples, counts, form, lag, current)
    if not current:
        compare_with_counts(model, lag)
    return model


def _checked_form(diffusion: object) -> Form | None:
    """What is to be fitted; None if D is given."""
    if diffusion is not None and not isinstance(diffusion, str):
        return None
    require_choice(form := diffusion or "scalar", "diffusion", FORMS)
    return cast(Form, form)


def model_of(
    samples: Samples, counts: Counts, form: Form | Field, lag: int | None, current: bool
) -> Model:
    """`form` is what to fit at the lag; without a lag, it is D itself."""
    cells = counts.partition.cells
    diffusion = form if lag is None else _estimated(samples, counts, cast(Form, form), lag, current)
    conductance = normal_diffusion(cells, diffusion) / cells.distances
    velocity = steady_velocity(samples, counts) if current else None
    rates = face_rates(area_per_mass(counts), conductance, velocity)
    if current:
        rates *= rebalancing(cells, rates, np.log(counts.masses))[cells.pairs.T]
    generator = from_face_rates(cells, *rates)
    if cells.components.any():
        Q = generator.Q + observed_jumps(samples, counts)
        Q.setdiag(0)
        generator = Generator(Q, cells)
    return Model(generator, diffusion, lag, samples, counts, form, current)


def _first_counts(samples: Samples, sites: ArrayLike | None, dim: int | None) -> Counts:
    axes = len(samples.period)
    most = min(axes, HIGHEST_DIMENSION)
    if dim is not None and whole_number(dim, "dim") > most:
        raise ValueError(f"dim is {dim}, but can be at most {most} for these frames")
    counts = _counts(samples, sites, dim or intrinsic_dimension(samples))
    cells = counts.partition.cells
    # What is thin need not be a manifold: an embedding branches and pinches.
    if dim is None and cells.dim < axes == most and (cells.notes or cells.components.any()):
        return _counts(samples, sites, axes)
    if cells.notes:
        warn("sites: " + "; ".join(cells.notes))
    return counts


def _counts(samples: Samples, sites: ArrayLike | None, dim: int) -> Counts:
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
        return count_frames(samples, histogram_partition(samples, whole_number(sites, "sites", 3)))
    else:
        sites = manifold_sites(samples, whole_number(sites, "sites", 3))
    return count_frames(samples, site_partition(samples, sites, dim))


def _diffusion_of_unbiased_run(
    samples: Samples, unbiased: Samples, lag: int | None, dim: int
) -> Field:
    if unbiased.time_unit != samples.time_unit or not np.array_equal(
        unbiased.period, samples.period
    ):
        raise ValueError("the unbiased run must have the same coordinates and time unit")
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", ManifoldWarning)
        diffusion = fit(unbiased, lag=lag, dim=dim).diffusion
    for doubt in doubts:
        warn(f"in the unbiased run that gives D, {doubt.message}")
    return diffusion


def _mean_square_step(samples: Samples, lag: int) -> float:
    """Summed over the coordinates, and with rare leaps cut down."""
    every = 1 + len(samples) // 200_000
    steps = [run[lag::every] - run[:-lag:every] for run in samples.runs]
    if not sum(map(len, steps)):
        raise ValueError(f"no run is longer than the lag of {lag:,} frames; use a shorter lag")
    squares = (shortest_image(np.concatenate(steps), samples.period) ** 2).sum(axis=1)
    return float(np.minimum(squares, 30 * np.median(squares) or np.inf).mean())


def _most_cells(form: Form, current: bool) -> int:
    return MOST_CELLS if form == "scalar" and not current else MOST_CELLS // 2


def _default_lag(samples: Samples, cells: Tessellation, most: int) -> int:
    """Steps of only a cell or two look like hops, and overstate D."""
    volume, lag = np.median(cells.volumes) * max(len(cells) / most, 1), 1
    while 20 * lag < max(map(len, samples.runs)):
        step = _mean_square_step(samples, lag)
        confined = _mean_square_step(samples, 2 * lag) < 1.35 * step
        if confined or step > 12 * cells.dim * volume ** (2 / cells.dim):
            break
        lag *= 2
    return lag


def _estimated(
    samples: Samples, counts: Counts, form: Form, lag: int, current: bool
) -> float | Array:
    """D as a field on the cells of `counts`."""
    points, time = counts.partition.cells.points, lag * (samples.dt or 1.0)
    dim = counts.partition.cells.dim
    guess = _mean_square_step(samples, lag) / (2 * dim * time)
    if form.endswith("per_axis") and counts.partition.bin_of is None:
        raise ValueError("a D for each axis needs flat data and a count of sites; use 'varying'")
    most = _most_cells(form, current)
    counts = _counts(samples, most, dim) if len(points) > most else counts
    cells, seen = counts.partition.cells, counts.transitions(lag).tocoo()
    seen.data *= np.equal(*cells.components[np.array(seen.coords)])
    seen.eliminate_zeros()
    if not len(cells.pairs):
        raise ValueError("the frames fill only cells that do not touch; use fewer sites")
    velocity = steady_velocity(samples, counts) if current else None
    data = Transitions(cells, counts.masses, area_per_mass(counts), seen, time, velocity)
    return _as_field(fitted_diffusion(data, form, guess, lag), form, points)


def _as_field(diffusion: Callable[[Array], Array], form: Form, points: Array) -> float | Array:
    values = diffusion(points)
    if form == "scalar":
        return values[0, 0].item()
    if form == "varying":
        return values[:, 0]
    matrices = values[:, :, None] * np.eye(values.shape[1])
    return matrices[0] if form == "per_axis" else matrices
