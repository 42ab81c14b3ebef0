"""A diffusion model from frames."""

import warnings
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.thermodynamics import current as current_of
from ..._assembly.balanced import assemble_balanced
from ..._geometry.fields import Field
from ..._runtime.checks import require_choice, require_type, whole_number
from ..._runtime.errors import ConvergenceError, ManifoldWarning, muted, warn
from ..discretization.counting import Counts, check_connections
from ..discretization.resolution import counts_on, default_lag, first_counts
from ..samples import Samples, is_biased
from .estimate import Estimate, Transitions
from .markov import (
    compare_with_counts,
    excess_over_counts,
    longest_lag,
    settled_lag,
    warn_if_unsupported,
)
from .model import Model, Recipe
from .parameters import FORMS, FormName, Layout
from .populations import POPULATIONS, Populations
from .process import FittedProcess, as_field, fitted_process, given_process, with_leaps


def fit(
    samples: Samples,
    *,
    sites: ArrayLike | None = None,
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
        Frames in a few coordinates, or near a manifold of few dimensions.
    sites : int or (n, d) array, optional
        At most this many cells, by default as many as suit the data; or their sites. Sites that
        no frame is nearest to are dropped.
    lag : int, optional
        In frames. By default the shortest at which frames move by a few cells; with "auto", a
        longer one if the slow timescales need it. Check it with `implied_timescales`.
    diffusion : str, field or Samples, optional
        What to fit: "scalar" (the default), "per_axis" or "tensor"; "varying" (smoothly, in space),
        "varying_per_axis" or "varying_tensor"; or "auto", the simplest of those that held-out
        frames support. Or D itself; or an unbiased run from which to fit it. A biased
        simulation needs one of these last two, unless it comes from `read_umbrella`.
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
    implied_timescales, chapman_kolmogorov, bootstrap : The checks to make before you quote a rate.
    tica : Fewer coordinates, if there are many.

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
    counts = _connected_counts(samples, sites, dim, name, biased)
    layout = Layout(samples, counts.partition.cells)
    if isinstance(diffusion, Samples):
        diffusion = _diffusion_of_unbiased_run(samples, diffusion, lag, layout.cells.dim)
    if name is None:
        estimate = _estimate_beside_given(samples, layout, counts, lag, populations, current)
        return model_of(samples, counts, Recipe(layout, estimate, cast(Field, diffusion)))
    advised = default_lag(samples, layout.cells)
    if lag is not None and 8 * lag < advised:
        warn(
            f"at a lag of {lag}, frames move little beside the cells, which biases D; try {advised}"
        )

    def fitted_at(lag: int, route: Populations) -> Model:
        data = Transitions(samples, layout, counts, lag)
        estimate = data.estimate(name, data.route(route), current)
        return model_of(samples, counts, Recipe(layout, estimate, None))

    def fitted_within(lag: int) -> Model:
        """At a lag of our own choice, or a shorter one if the frames forget too quickly."""
        while lag > 1:
            with suppress(ConvergenceError):
                return fitted_at(lag, populations)
            lag //= 2
        return fitted_at(1, populations)

    chooses_lag = lag is None and name == "auto" and not biased
    advised = settled_lag(counts, advised) if chooses_lag else advised
    model = fitted_within(advised) if lag is None else fitted_at(lag, populations)
    if biased:
        return model
    lag = cast(int, model.lag)
    for longer in (2 * lag, 4 * lag) if chooses_lag else ():
        if longer > longest_lag(counts) or excess_over_counts(model) < 1:
            break
        with suppress(ConvergenceError), muted():
            model = min(model, fitted_at(longer, model.populations), key=excess_over_counts)
    compare_with_counts(model)
    warn_if_unsupported(model)
    return model


def _checked_form(diffusion: object) -> FormName | None:
    """What is to be fitted; None if D is given."""
    if diffusion is not None and not isinstance(diffusion, str):
        return None
    require_choice(form := diffusion or "scalar", "diffusion", FORMS)
    return cast(FormName, form)


def _connected_counts(
    samples: Samples, sites: ArrayLike | None, dim: int | None, name: FormName | None, biased: bool
) -> Counts:
    axes, directed = len(samples.period), name is not None and name.endswith(("axis", "tensor"))
    counts = first_counts(samples, sites, axes if directed and not dim and axes <= 4 else dim)
    dim = counts.partition.cells.dim
    if directed and dim > 1 and counts.partition.bin_of is None:
        raise ValueError(
            "a D that depends on the direction needs flat data and a count of sites; use 'varying'"
        )
    check_connections(counts, name is not None and not biased)
    while biased and counts.partition.cells.components.any():  # its jumps cannot bridge a gap
        if sites is not None or len(counts.visits) < 12 * dim:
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
    if not needed and (populations == "histogram" or is_biased(samples) or len(samples.runs) == 1):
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


def model_of(samples: Samples, counts: Counts, recipe: Recipe) -> Model:
    layout, estimate, diffusion = recipe
    process, reweighted = None, estimate is not None and estimate.populations == "transitions"
    if estimate is not None:
        parameters = layout.from_coarser(estimate.layout, estimate.parameters)
        driven = estimate.form.driven
        process = fitted_process(
            layout, counts, estimate.form, parameters, driven and not reweighted
        )
    if diffusion is None:
        assert estimate is not None
        diffusion = as_field(layout, estimate.form, parameters)
    else:
        masses = counts.masses if process is None else process.masses
        fitted, process = process, given_process(layout, counts, diffusion, masses)
        if fitted is not None and driven:
            process = _with_current_of(fitted, process, diffusion)
    assert process is not None
    return Model(
        with_leaps(process, samples, counts, reweighted), diffusion, samples, counts, recipe
    )


def _with_current_of(
    fitted: FittedProcess, given: FittedProcess, diffusion: Field
) -> FittedProcess:
    cells = given.generator.cells
    with muted():
        density, flow = given.masses / cells.volumes, current_of(fitted.generator)
        q = assemble_balanced(cells, density, diffusion=diffusion, current=flow)
    return FittedProcess(q, given.masses)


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
    return cast(Field, diffusion)
