"""Problems whose answers are known without manifoldfp, over all kinds of cells and questions.

Most have fields that depend on x alone, so that on any domain of constant cross-section the truth
is that of a line. It is found there by Chebyshev collocation. The rest have exact answers, or ones
from the literature.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, spatial, special

import manifoldfp as mfp


class Problem(NamedTuple):
    name: str
    cells: Callable  # of the number of cells across
    answer: Callable  # of the cells
    truth: Callable
    sizes: tuple = (6, 12, 24, 96)  # from deliberately coarse to fine
    rtol: float = 2e-3
    widen: object = False


# Domains from x = 0 to 1.


def line(size):
    return mfp.tessellate_grid([(0, 1)], size)


def grid(size):
    return mfp.tessellate_grid([(0, 1), (0, 0.5)], (size, max(size // 2, 2)), periodic=[0, 1])


def graded_box(size):
    edges = np.expm1(np.linspace(0, 1, size + 1)) / np.expm1(1)
    return mfp.tessellate_grid([edges, (0, 0.2), (0, 0.2)], (None, 3, 3))


def scattered(size, dim=2, width=1.0):
    """Jittered points in a box, with some on all its sides."""
    counts = [size, *[max(round(size * width), 2)] * (dim - 1)]
    places = np.indices([count + 1 for count in counts]).reshape(dim, -1).T
    jitter = np.random.default_rng(size).uniform(-0.35, 0.35, places.shape)
    inner = (places > 0) & (places < counts)
    return (places + jitter * inner) / counts * [1, *[width] * (dim - 1)]


def sheet(size):
    points = scattered(size)
    return mfp.tessellate_mesh(points, spatial.Delaunay(points).simplices)


def prism(size):
    """As a CAD program exports it: long facets, with vertices on a few rings only."""
    rings, angles = max(size // 3, 1), np.arange(12) * np.pi / 6
    x, turn = np.meshgrid(np.linspace(0, 1, rings + 1), angles, indexing="ij")
    at = np.arange(x.size).reshape(x.shape)
    ahead = np.roll(at, -1, axis=1)
    quads = np.stack([at[:-1], at[1:], ahead[1:], ahead[:-1]], axis=-1).reshape(-1, 4)
    points = np.column_stack([x.ravel(), np.cos(turn.ravel()) / 8, np.sin(turn.ravel()) / 8])
    return mfp.tessellate_mesh(points, quads)


def bricks(shape, extent):
    at = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    low, high = slice(-1), slice(1, None)
    ring = [(low, low), (high, low), (high, high), (low, high)]
    nodes = np.stack([at[x, y, z] for z in (low, high) for x, y in ring], axis=-1).reshape(-1, 8)
    points = np.indices(at.shape).reshape(3, -1).T / shape * extent
    return mfp.tessellate_mesh(points, nodes, solid=True)


def bar(size):
    return bricks((size, *[max(size // 12, 1)] * 2), (1, 1 / 12, 1 / 12))


def wire(size):
    x = np.sort(np.r_[0, (np.arange(1, size) + 0.3 * np.sin(np.arange(1, size) ** 2)) / size, 1])
    return mfp.tessellate_mesh(np.c_[x, 0 * x], np.c_[np.arange(size), np.arange(1, size + 1)])


def cloud(size):
    points = np.random.default_rng(size).random((size * size, 2))
    return mfp.tessellate_points(points, bounds=[(0, 1), None], period=[0, 1], dim=2)


KINDS = line, grid, graded_box, sheet, prism, bar, wire, cloud
LANDSCAPES = {  # U and D
    "flat": (lambda x: 0 * x, lambda x: 1 + 0 * x),
    "barrier": (lambda x: 4 * np.exp(-(((x - 0.5) / 0.15) ** 2)), lambda x: 1 + 0 * x),
    "spike": (lambda x: 5 * np.exp(-(((x - 0.47) / 0.04) ** 2)), lambda x: 1 + 0 * x),
    "tilt": (lambda x: 7 * x, lambda x: 1 + x),
    "slow band": (lambda x: x, lambda x: 1 - 0.95 * np.exp(-(((x - 0.55) / 0.08) ** 2))),
    "wells": (lambda x: 4 * np.cos(4 * np.pi * x) + 2 * x, lambda x: 0.5 + 0 * x),
    "ripples": (lambda x: np.sin(30 * x), lambda x: 1 + 0 * x),
}


class Line:
    """The backward operator of a landscape on [low, high], at Chebyshev's points."""

    def __init__(self, landscape, low=0.0, high=1.0, count=220):
        U, D = LANDSCAPES[landscape]
        nodes = -np.cos(np.pi * np.arange(count + 1) / count)
        self.x = x = low + (high - low) * (nodes + 1) / 2
        self._to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count))
        self._domain = low, high
        self.d = np.column_stack([self.series(column).deriv()(x) for column in np.eye(count + 1)])
        self.pi = np.exp(-U(x))
        self.L = (self.d - np.diag(self.d @ U(x))) @ (D(x)[:, None] * self.d)

    def series(self, values):
        return np.polynomial.Chebyshev(self._to_series @ values, self._domain)

    def integral(self, values):
        return self.series(values).integ(lbnd=self.x[0])(self.x[-1])

    def closed(self, absorbs_right):
        """The operator on the inner points, and the matrix that fills in the two ends."""
        count = len(self.x)
        conditions = np.array([self.d[0], np.eye(count)[-1] if absorbs_right else self.d[-1]])
        filling = np.eye(count)[:, 1:-1]
        filling[[0, -1]] = -np.linalg.solve(conditions[:, [0, -1]], conditions[:, 1:-1])
        return self.L[1:-1] @ filling, filling

    def rates(self, absorbs_right):
        return np.sort(-linalg.eigvals(self.closed(absorbs_right)[0]).real)

    def evolved(self, values, time, absorbs_right=False):
        operator, filling = self.closed(absorbs_right)
        return filling @ linalg.expm(time * operator) @ values[1:-1]

    def resolvent(self, values, shift, absorbs_right):
        operator, filling = self.closed(absorbs_right)
        return filling @ np.linalg.solve(shift * np.eye(len(operator)) - operator, values[1:-1])


on_a_line = cache(Line)


def left(p):
    return p[:, 0] < 0.13


def right(p):
    return p[:, 0] > 0.87


END = mfp.wall(lambda p: p[:, 0] > 1 - 1e-9)


def bump(x):
    return np.exp(-(((x - 0.3) / 0.1) ** 2))


def at_x(cells, values, x):
    """On the domain's own line through its middle site."""
    position = cells.points[np.abs(cells.points - cells.points.mean(axis=0)).sum(axis=1).argmin()]
    return cells.interpolate(values, np.r_[x, position[1:]]).item()


def mean(cells, values):
    return cells.integrate(values) / cells.volumes.sum()


def resistance(landscape, low, high):
    U, D = LANDSCAPES[landscape]
    return integrate.quad(lambda x: np.exp(U(x)) / D(x), low, high, limit=200, epsrel=1e-11)[0]


def true_rate(landscape):
    U, between = LANDSCAPES[landscape][0], on_a_line(landscape, 0.13, 0.87)
    whole = resistance(landscape, 0.13, 0.87)
    behind = np.array([resistance(landscape, x, 0.87) for x in between.x]) / whole
    in_source = integrate.quad(lambda x: np.exp(-U(x)), 0, 0.13)[0]
    return 1 / whole / (in_source + between.integral(between.pi * behind))


def true_time(landscape, high):
    part = on_a_line(landscape, 0.0, high)
    return part.series(part.resolvent(np.ones(len(part.x)), 0, True))(0.2)


def true_after(landscape, observable, absorbs=False):
    whole = on_a_line(landscape)
    later = whole.evolved(observable(whole.x), 0.08, absorbs)
    return whole.integral(bump(whole.x) * later)


def true_mean(landscape):
    whole = on_a_line(landscape)
    return whole.integral(whole.pi * whole.x**2) / whole.integral(whole.pi)


def true_expectation(landscape):
    whole = on_a_line(landscape)
    return whole.series(whole.evolved(whole.x, 0.05))(0.6)


def true_steady(landscape):
    whole = on_a_line(landscape)
    return whole.integral(bump(whole.x) * whole.resolvent(np.ones(len(whole.x)), 3, True))


def first(p):
    return bump(p[:, 0])


QUESTIONS = {  # of a generator; and its truth, of a landscape's name
    "gap": (lambda q: gap(q), lambda name: on_a_line(name).rates(False)[1]),
    "time to a wall": (
        lambda q: at_x(q.cells, mfp.mean_first_passage_time(q, END), 0.2),
        partial(true_time, high=1.0),
    ),
    "time to a region": (
        lambda q: at_x(q.cells, mfp.mean_first_passage_time(q, right), 0.2),
        partial(true_time, high=0.87),
    ),
    "committor": (
        lambda q: at_x(q.cells, mfp.committor(q, left, right), 0.7),
        lambda name: resistance(name, 0.13, 0.7) / resistance(name, 0.13, 0.87),
    ),
    "rate": (lambda q: mfp.transition_paths(q, left, right).rate, true_rate),
    "escape": (lambda q: mfp.quasi_stationary(q, END).rate, lambda x: on_a_line(x).rates(True)[0]),
    "mean": (lambda q: q.cells.integrate(mfp.stationary(q) * q.cells.points[:, 0] ** 2), true_mean),
    "evolve": (
        lambda q: mean(q.cells, mfp.evolve(q, first, [0.08])[0] * q.cells.points[:, 0]),
        partial(true_after, observable=lambda x: x),
    ),
    "survival": (
        lambda q: mfp.survival(q, END, first, [0.08])[0],
        lambda x: true_after(x, np.ones_like, True) / true_after(x, np.ones_like),
    ),
    "expectation": (
        lambda q: at_x(q.cells, mfp.expectation(q, lambda p: p[:, 0], [0.05])[0], 0.6),
        true_expectation,
    ),
    "steady state": (
        lambda q: mean(q.cells, mfp.steady_state(q, source=first, decay=3, fixed=[(END, 0)])),
        true_steady,
    ),
}


def gap(q):
    return -mfp.spectrum(q, 2).eigenvalues[1].real


def in_landscape(landscape, question, cells):
    U, D = LANDSCAPES[landscape]
    q = mfp.assemble(cells, potential=lambda p: U(p[:, 0]), diffusion=lambda p: D(p[:, 0]))
    return question(q)


def gap_of_a_square(landscape):
    """Its slowest mode may be cos(πy) times a function of x."""
    whole, D = on_a_line(landscape), LANDSCAPES[landscape][1]
    across = whole.closed(False)[0] - np.pi**2 * np.diag(D(whole.x[1:-1]))
    return min(whole.rates(False)[1], -linalg.eigvals(across).real.max())


def along_x():
    """Each question on each kind of cells, with the landscapes in turn."""
    names = list(LANDSCAPES)
    for k, (question, kind) in enumerate(product(QUESTIONS, KINDS)):
        landscape = names[(k + k // len(KINDS)) % len(names)]
        ask, truth = QUESTIONS[question]
        if (question, kind) == ("gap", sheet):
            truth = gap_of_a_square
        yield Problem(
            f"{question}, {landscape}, {kind.__name__}",
            kind,
            partial(in_landscape, landscape, ask),
            partial(truth, landscape),
            sizes=(12, 24, 48, 96) if kind is cloud else (6, 12, 24, 96),
            rtol=5e-3 if kind in (bar, graded_box) else 2e-3,
        )


# Problems in which the shape, or a flow, matters.


def box(bounds, **options):
    return lambda size: mfp.tessellate_grid(bounds, size, **options)


def l_shape(size):
    points = np.indices((size + 1,) * 2).reshape(2, -1).T * 2 / size - 1
    triangles = spatial.Delaunay(points).simplices
    kept = ~(points[triangles].mean(axis=1) > 0).all(axis=1)
    used, triangles = np.unique(triangles[kept], return_inverse=True)
    return mfp.tessellate_mesh(points[used], triangles.reshape(-1, 3))


def triangle(size):
    """Equilateral, of side 1."""
    corners = [[0, 0], [1, 0], [0.5, np.sqrt(0.75)]]
    return mfp.tessellate_mesh(corners, [[0, 1, 2]], spacing=1.5 / size)


def star(size):
    """Three arms of length 1."""
    points = [[0, 0], [1, 0], [0, 1], [-0.6, -0.8]]
    return mfp.tessellate_mesh(points, [[0, 1], [0, 2], [0, 3]], spacing=3 / size)


def sphere_cloud(size):
    points = np.random.default_rng(size).normal(size=(4 * size * size, 3))
    return mfp.tessellate_points(points / np.linalg.norm(points, axis=1)[:, None], dim=2)


def disk(size):
    return mfp.tessellate_grid([(-1, 1)] * 2, size, inside=lambda p: np.hypot(*p.T) < 1)


def time_from(start, target, cells, **process):
    return cells.interpolate(
        mfp.mean_first_passage_time(mfp.assemble(cells, **process), target), start
    )


def mean_time(target, cells):
    return mean(cells, mfp.mean_first_passage_time(mfp.assemble(cells), target))


def escape_rate(cells, **process):
    return mfp.quasi_stationary(mfp.assemble(cells, **process), mfp.wall()).rate


def moment(observable, cells, **process):
    return cells.integrate(
        mfp.stationary(mfp.assemble(cells, **process)) * observable(cells.points)
    )


def washboard_velocity():
    """Stratonovich's sinh(2π)/(π |I₂ᵢ(3)|²), for the drift 2 − 3 sin x and D = 1."""
    half = integrate.quad(lambda t: special.i0(6 * np.cos(t)) * np.cosh(4 * t), 0, np.pi / 2)[0]
    return np.sinh(2 * np.pi) / (2 * half)


def mean_current(cells, **process):
    return cells.integrate(mfp.current(mfp.assemble(cells, **process)))[0]


def pulse_at_centre(cells):
    q = mfp.assemble(cells, diffusion=0.05, drift=[0.5, 0.25])
    end = mfp.evolve(
        q, lambda p: np.exp(-((p + np.array([0.5, 0.25])) ** 2).sum(axis=1) / 0.1), [1.0]
    )[0]
    return cells.interpolate(end, [0, 0])


WINDOW = mfp.wall(lambda p: (p[:, 1] < 1e-12) & (abs(p[:, 0] - 0.5) < 0.07))
TENSOR = np.array([[1, 0.6], [0.6, 1]])
SPIRAL = {"drift": lambda p: [-p[:, 0] - 2 * p[:, 1], 2 * p[:, 0] - p[:, 1]]}
OSCILLATOR = {"diffusion": [0, 0.5], "drift": lambda p: [p[:, 1], -p[:, 0] - p[:, 1] / 2]}
UNIT, WIDE, RING = [(0, 1)] * 2, [(-5, 5)] * 2, [(0, 2 * np.pi)]
WASHBOARD = {"drift": lambda p: 2 - 3 * np.sin(p)}
SKEWED = {"periodic": True, "metric": np.linalg.inv(TENSOR)}


def oscillator_gap(cells):
    return gap(mfp.assemble(cells, scheme="high", **OSCILLATOR))


def x_squared(p):
    return p[:, 0] ** 2


def in_shapes_and_flows():
    def known(name, cells, answer, value, **options):
        return Problem(name, cells, answer, value if callable(value) else lambda: value, **options)

    centre, fine = [0.5, 0.5], (12, 24, 48, 192)
    yield known("L-shape", l_shape, escape_rate, 9.6397238440)  # Trefethen and Betcke, 2006
    yield known("square, time", sheet, partial(time_from, centre, mfp.wall()), 0.0736713533)
    yield known("window, mesh", sheet, partial(mean_time, WINDOW), 0.8180)
    yield known("window, grid", box(UNIT), partial(mean_time, WINDOW), 0.8180)
    yield known("triangle", triangle, escape_rate, 16 * np.pi**2 / 3)
    yield known("star", star, lambda cells: gap(mfp.assemble(cells)), np.pi**2 / 4)
    yield known("disk, escape", disk, escape_rate, special.jn_zeros(0, 1)[0] ** 2)
    yield known("disk, gap", disk, lambda c: gap(mfp.assemble(c)), 1.8411838**2, rtol=1e-2)
    yield known(
        "disk, reactive", disk, partial(time_from, [0, 0], mfp.wall(reactivity=2)), 0.5, rtol=1e-2
    )
    yield known(
        "cube, escape", lambda n: bricks([n // 2] * 3, 1), escape_rate, 3 * np.pi**2,
        sizes=(6, 12, 24, 48), rtol=1e-2,
    )  # fmt: skip
    yield known("box, escape", box([(0, 1)] * 3), escape_rate, 3 * np.pi**2, sizes=(2, 4, 8, 24))
    yield known(
        "sphere, cap", sphere_cloud, partial(time_from, [0, 0, -1], lambda p: p[:, 2] > 0.95),
        np.log(2 / 0.05),
    )  # fmt: skip
    yield known("sphere, gap", sphere_cloud, lambda cells: gap(mfp.assemble(cells)), 2)
    yield known(
        "small target", box([(-1, 1)] * 2, inside=lambda p: np.hypot(*p.T) < 1),
        partial(time_from, [0.6, 0.5], lambda p: np.hypot(*p.T) < 0.05),
        np.log(np.sqrt(0.61) / 0.05) / 2 - (0.61 - 0.0025) / 4, sizes=(7, 15, 31, 127), rtol=5e-3,
    )  # fmt: skip
    yield known(
        "tensor", box(UNIT, **SKEWED), lambda c: gap(mfp.assemble(c, diffusion=TENSOR)),
        0.8 * 4 * np.pi**2,
    )  # fmt: skip
    yield known(
        "wind", line, lambda c: gap(mfp.assemble(c, diffusion=0.02, drift=[1])),
        12.5 + 0.02 * np.pi**2,
    )  # fmt: skip
    yield known(
        "washboard",
        box(RING, periodic=True),
        partial(mean_current, **WASHBOARD),
        washboard_velocity,
    )
    yield known("pulse", box([(-2, 2)] * 2), pulse_at_centre, 1 / 3, sizes=fine, rtol=1e-2)
    for scheme in ("sg", "upwind", "high"):
        ask = partial(moment, x_squared, scheme=scheme, **SPIRAL)
        yield known(
            f"spiral, {scheme}",
            box(WIDE),
            ask,
            1,
            sizes=fine,
            rtol=3e-2 if scheme == "upwind" else 5e-3,
        )
    ask = partial(moment, x_squared, scheme="high", **OSCILLATOR)
    yield known("oscillator, high", box(WIDE), ask, 1, sizes=(8, 12, 24, 48))
    yield known(
        "oscillator gap, high", box(WIDE), oscillator_gap, 0.25, sizes=(12, 16, 24, 48), rtol=5e-3
    )
    ask = partial(moment, lambda p: p[:, 0] > 2.4, potential=lambda p: p[:, 0] ** 2 / 2)
    yield known("a tail", box([(-7, 7)]), ask, special.ndtr(-2.4), sizes=(35,), rtol=1e-2)
    ask = partial(time_from, [0, 0.2], END, diffusion=lambda p: np.where(p[:, 0] < 0.37, 1, 0.5))
    yield known("a jump in D", grid, ask, 1 - 0.37**2 / 2)
    ask = partial(moment, x_squared, potential=lambda p: np.log1p(p[:, 0] ** 2) * 3)
    yield known("heavy tails", box([(-3, 3)]), ask, 1 / 3, sizes=(12,), widen=True)
    ask = partial(
        moment,
        x_squared,
        diffusion=lambda p: p[:, 0] ** 2 / 2,
        drift=lambda p: 1 - p,
        convention="ito",
    )
    yield known("wealth", box([(0, 20)]), ask, 2, sizes=(100,), widen=[(False, True)])


PROBLEMS = [*along_x(), *in_shapes_and_flows()]
