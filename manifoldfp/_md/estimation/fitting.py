"""A diffusion model from frames."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.fields import Field
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import require_choice, require_type, whole_number
from ..._runtime.errors import ConvergenceError, held_warnings, warn
from ..discretization.breaks import unbroken
from ..discretization.counting import Counts, check_connections
from ..discretization.given_cells import counts_on_cells
from ..discretization.resolution import counts_on, default_lag, first_counts
from ..samples import Samples, is_biased
from .agreement import agreement
from .assembling import model_of
from .estimate import Estimate, Transitions
from .fitter import Fitter
from .markov import warn_if_unsupported
from .model import Model, Recipe
from .parameters import FORMS, FormName, Layout
from .populations import POPULATIONS, Populations
from .process import as_field


def fit(
    samples: Samples,
    *,
    sites: ArrayLike | None = None,
    cells: Tessellation | None = None,
    lag: int | None = None,
    diffusion: FormName | Field | Samples | None = None,
    populations: Populations = "auto",
    current: bool = False,
    dim: int | None = None,
) -> Model:
    """Fit the diffusion under which the transitions seen at a lag are likeliest.

    Parameters
    ----------
    samples : Samples
        Frames in a few coordinates, or near a manifold of few dimensions. Where a run jumps, as
        at a join or a swap of replicas, it is split with a warning.
    sites : int or (n, d) array, optional
        At most this many cells, by default as many as suit the data; or their sites. Sites that
        no frame is nearest to are dropped.
    cells : Tessellation, optional
        A known domain, such as the mesh that particles were tracked on. The model has all of
        these cells, in their order.
    lag : int, optional
        In frames. By default the shortest at which frames move by a few cells; with "auto", a
        longer one if the slow timescales need it. Check it with `implied_timescales`.
    diffusion : str, field or Samples, optional
        What to fit: "scalar" (the default), "per_axis" or "tensor"; "varying" (smoothly, in space),
        "varying_per_axis" or "varying_tensor"; or "auto", the simplest of those that held-out
        frames support. That also allows for noise, and scales D if the frames relax at another
        pace. Or D itself; or unbiased runs from which to fit it, which may each stay in one
        basin. A biased simulation needs one of these last two, unless it is from `read_umbrella`.
    populations : {"auto", "histogram", "transitions"}
        The stationary density is that of the (weighted) frames, or is fitted along with D, so that
        it does not matter where the runs began. "auto" fits it if the two disagree.
    current : bool
        Estimate the steady current too, for a driven system.
    dim : int, optional
        The dimension of the manifold that the frames lie near. By default it is estimated.

    Returns
    -------
    Model
        Its ``generator`` answers every question, in the samples' time unit.

    See Also
    --------
    relaxation, chapman_kolmogorov, bootstrap : The checks to make before you quote a rate.
    embed, tica : Fewer coordinates, if there are many.

    References
    ----------
    - G. Hummer, "Position-dependent diffusion coefficients and free energies from Bayesian analysis
      of equilibrium and replica molecular dynamics simulations", New J. Phys. 7 (2005) 34.

    Examples
    --------
    Steps of 0.1 every 0.01 time units are a diffusion with D = 0.1²/(2 × 0.01):

    >>> steps = np.random.default_rng(0).normal(0, 0.1, 20_000)
    >>> model = mfp.md.fit(mfp.md.Samples([steps.cumsum()], dt=0.01, period=2 * np.pi))
    >>> round(model.diffusion, 1)
    0.5
    """
    require_type(samples, "samples", Samples, "md.Samples or md.read_coordinates")
    require_choice(populations, "populations", POPULATIONS)
    name, biased = _checked_form(diffusion), is_biased(samples)
    if biased and (
        current or (samples._windows is None and (name or populations == "transitions"))
    ):
        raise ValueError(
            "a biased run gives the density, but its clock is not physical; give diffusion= as a "
            "number or as the Samples of an unbiased run, and leave out current= and populations="
        )
    if len(samples) < 20:
        raise ValueError(f"{len(samples)} frames are too few to fit; give many more")
    lag = lag if lag is None else whole_number(lag, "lag")
    paths = unbroken(samples) if name else samples
    counts = _connected_counts(paths, cells, sites, dim, name)
    layout = Layout(paths, counts.partition.cells)
    if name and name.endswith(("axis", "tensor")) and layout.cells.dim > 1 and not layout.graph:
        raise ValueError(
            "a D that depends on the direction needs flat data, and a count of sites or an even "
            "grid; use 'varying'"
        )
    if isinstance(diffusion, Samples):
        diffusion = _diffusion_of_unbiased_runs(samples, diffusion, lag, layout.cells.dim)
    if name is None:
        estimate = _estimate_beside_given(samples, layout, counts, lag, populations, current)
        return model_of(samples, counts, Recipe(layout, estimate, cast(Field, diffusion)))
    model = Fitter(paths, layout, counts, name, current).model(lag, populations)
    model.samples = samples
    if not biased:
        if (found := agreement(model)).verdict == "failed":
            warn(found.reason)
        warn_if_unsupported(model)
    return model


def _checked_form(diffusion: object) -> FormName | None:
    """What is to be fitted; None if D is given."""
    if diffusion is not None and not isinstance(diffusion, str):
        return None
    require_choice(form := diffusion or "scalar", "diffusion", FORMS)
    return cast(FormName, form)


def _connected_counts(
    samples: Samples,
    cells: Tessellation | None,
    sites: ArrayLike | None,
    dim: int | None,
    name: FormName | None,
) -> Counts:
    axes, directed = len(samples.period), name is not None and name.endswith(("axis", "tensor"))
    biased = is_biased(samples)
    if cells is None:
        counts = first_counts(samples, sites, axes if directed and not dim and axes <= 4 else dim)
    elif sites is None and dim is None:
        counts = counts_on_cells(samples, cells)
    else:
        raise ValueError("cells= has its own sites and dimension; leave out sites= and dim=")
    dim = counts.partition.cells.dim
    check_connections(counts, name is not None and not biased)
    while biased and counts.partition.cells.components.any():  # its jumps cannot bridge a gap
        if sites is not None or cells is not None or len(counts.visits) < 12 * dim:
            raise ValueError(
                "the frames do not connect their basins on these cells; use fewer sites"
            )
        counts = counts_on(samples, int(0.7 * len(counts.visits)), dim)
    return counts


def _estimate_beside_given(
    samples: Samples,
    layout: Layout,
    counts: Counts,
    lag: int | None,
    populations: Populations,
    current: bool,
) -> Estimate | None:
    """With D given, transitions are fitted only for the populations or the current."""
    needed = current or populations == "transitions"
    weighted = samples.log_weights is not None
    if not needed and (populations == "histogram" or weighted or len(samples.runs) == 1):
        return None  # one run need not even be a path
    if not needed and np.median([len(run) for run in samples.runs]) < 2:
        return None
    data = Transitions(samples, layout, counts, lag or default_lag(samples, layout.cells))
    route = data.route(populations)
    if route == "histogram" and not current:
        return None
    try:
        check_connections(counts, not is_biased(samples))
        return data.estimate("auto", route, current)
    except (ValueError, ConvergenceError) as error:
        if needed:
            raise
        warn(f"the runs are not at equilibrium, but only their histogram can be used: {error}")
        return None


def _diffusion_of_unbiased_runs(
    samples: Samples, unbiased: Samples, lag: int | None, dim: int
) -> Field:
    """The motion within basins gives it, so the runs need never pass from one to another."""
    if unbiased.time_unit != samples.time_unit or not np.array_equal(
        unbiased.period, samples.period
    ):
        raise ValueError("the unbiased run must have the same coordinates and time unit")
    if is_biased(unbiased):
        raise ValueError("the run that is to give D has a bias; give a plain one")
    with held_warnings() as doubts:
        paths = unbroken(unbiased)
        counts = first_counts(paths, None, dim)
        fitter = Fitter(paths, Layout(paths, counts.partition.cells), counts, "scalar", False)
        estimate = fitter.estimate_within(lag, default_lag(paths, counts.partition.cells), "auto")
    for doubt in doubts:
        warn(f"in the unbiased run that gives D, {doubt.partition('; use diffusion=')[0]}")
    return as_field(estimate.layout, estimate.form, estimate.parameters)
