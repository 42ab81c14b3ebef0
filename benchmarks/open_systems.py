"""Steady states and passage times."""

from functools import partial

import numpy as np
from harness import Case

DECISION_TIMES = np.linspace(0, 2, 201)


def our_steady_state(size):
    import manifoldfp as mfp

    def work():
        q = mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, size))
        return mfp.steady_state(q, source=1, decay=4, fixed=[(mfp.wall(), 0)])

    return work


def fipy_steady_state(size):
    import fipy

    def work():
        mesh = fipy.Grid2D(nx=size, ny=size, dx=1 / size, dy=1 / size)
        values = fipy.CellVariable(mesh=mesh)
        values.constrain(0, mesh.exteriorFaces)
        equation = fipy.DiffusionTerm(1.0) - fipy.ImplicitSourceTerm(4.0) + 1.0
        equation.solve(values, solver=fipy.LinearLUSolver())
        return values.value

    return work


def our_decision(size):
    """Drift 1, D = ½ and bounds at ±1: the density of the time to the upper bound."""
    import manifoldfp as mfp

    def work():
        cells = mfp.tessellate_grid([(-1, 1)], size + 1)
        q = mfp.assemble(cells, diffusion=0.5, drift=[1.0])
        bounds = [mfp.wall(lambda p: p[:, 0] > 0), mfp.wall(lambda p: p[:, 0] < 0)]
        start = cells.point_mass([0])
        return mfp.first_passage(q, bounds, start, DECISION_TIMES, tolerance=1e-6).flux[:, 0]

    return work


def pyddm_decision(method, substeps, size):
    """With about the coarsest steps that are as accurate as ours."""
    import pyddm

    def work():
        steps = {"dx": 0.5 / size, "dt": 0.01 / substeps}
        model = pyddm.gddm(drift=1, noise=1, bound=1, mixture_coef=0, T_dur=2, **steps)
        return getattr(model, method)().pdf("correct")[::substeps]

    return work


def decision_error(answer, *_):
    """The largest, beside the peak, against the method of images."""
    times, gaps = DECISION_TIMES[1:, None], 1 + 4 * np.arange(-6, 7)
    images = gaps / np.sqrt(2 * np.pi * times**3) * np.exp(-(gaps**2) / (2 * times) + 1 - times / 2)
    return np.abs(answer[1:] - images.sum(axis=1)).max() / images.sum(axis=1).max()


CASES = {
    "steady-state": Case(
        "source, decay and fixed walls on 1000 x 1000 cells, from nothing", 1000, 40,
        {"manifoldfp": our_steady_state, "FiPy": fipy_steady_state}, {"FiPy": 5},
        lambda answer, ours, _: np.abs(answer / ours - 1).max(), "relative difference",
    ),
    "decision": Case(
        "the drift-diffusion model of decisions, at 200 times, to 0.1%", 100, 40,
        {
            "manifoldfp": our_decision,
            "PyDDM, implicit": partial(pyddm_decision, "solve_numerical_c", 80),
            "PyDDM, Crank-Nicolson": partial(pyddm_decision, "solve_numerical_cn", 4),
        },
        {"PyDDM, implicit": 1, "PyDDM, Crank-Nicolson": 1}, decision_error, "error",
    ),
}  # fmt: skip
