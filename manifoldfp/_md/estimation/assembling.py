"""From a recipe and counted frames to a model."""

from ..._analysis.thermodynamics import current as current_of
from ..._assembly.balanced import assemble_balanced
from ..._geometry.fields import Field
from ..._runtime.errors import muted
from ..discretization.counting import Counts
from ..samples import Samples
from .model import Model, Recipe
from .process import FittedProcess, as_field, fitted_process, given_process, with_leaps


def model_of(samples: Samples, counts: Counts, recipe: Recipe) -> Model:
    layout, estimate, diffusion, _, pace = recipe
    process, reweighted = None, estimate is not None and estimate.populations == "transitions"
    if estimate is not None:
        parameters = layout.from_coarser(estimate.layout, estimate.denoised(samples.dt or 1.0))
        parameters = pace.applied_to(parameters)
        driven = estimate.form.driven
        process = fitted_process(
            layout, counts, estimate.form, parameters, driven and not reweighted
        )
    if diffusion is None:
        assert estimate is not None
        diffusion = as_field(layout, recipe.form, parameters)
    else:
        masses = counts.masses if process is None else process.masses
        fitted, process = process, given_process(layout, counts, diffusion, masses)
        if fitted is not None and driven:
            process = _with_current_of(fitted, process, diffusion)
    assert process is not None
    process = with_leaps(process, samples, counts, reweighted, pace)
    return Model(process, diffusion, samples, counts, recipe)


def _with_current_of(
    fitted: FittedProcess, given: FittedProcess, diffusion: Field
) -> FittedProcess:
    cells = given.generator.cells
    with muted():
        density, flow = given.masses / cells.volumes, current_of(fitted.generator)
        q = assemble_balanced(cells, density, diffusion=diffusion, current=flow)
    return FittedProcess(q, given.masses)
