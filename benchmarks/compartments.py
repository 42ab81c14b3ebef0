"""Errors against exact values, and costs: membranes, states, restarts, spectra and transport."""

import runpy
import time
from pathlib import Path

import numpy as np
from scipy.special import i0

import manifoldfp as mfp

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def radius(p):
    return np.linalg.norm(p, axis=1)


def core(p):
    return radius(p) < 0.5


def ball(count, dim):
    return mfp.tessellate_grid([(-1, 1)] * dim, count, inside=lambda p: radius(p) < 1)


def interval_membrane(count):
    line = mfp.tessellate_grid([(0, 1)], count)
    q = mfp.assemble(line, membranes=[(core, 1)])
    times = mfp.mean_first_passage_time(q, mfp.wall(lambda p: p[:, 0] > 0.9))
    return line.interpolate(times, 0.0), 1.0


def slow_core(count, dim):
    cells = ball(count, dim)
    q = mfp.assemble(cells, diffusion=mfp.piecewise([(core, 0.1)], 1), membranes=[(core, 1)])
    times = mfp.mean_first_passage_time(q, mfp.wall())
    return cells.interpolate(times, [0] * dim), (1.625 + 0.5) / dim


def binding(count):
    cells = ball(count, 3)
    q = mfp.couple([mfp.assemble(cells), mfp.assemble(cells.boundary())], {(0, 1): 2, (1, 0): 3})
    return (mfp.stationary(q) * q.cells.volumes)[q.cells.parts[1]].sum(), 2 / 3


def tumbling(count):
    line = mfp.tessellate_grid([(-1, 1)], count)
    runs = [mfp.assemble(line, diffusion=0, drift=s - line.points, scheme="high") for s in (1, -1)]
    q = mfp.couple(runs, {(0, 1): 20, (1, 0): 20})
    return q.cells.integrate(mfp.stationary(q) * q.cells.points[:, 0] ** 2), 1 / 41


def restarts(count):
    line = mfp.tessellate_grid([(0, 10)], count)
    q = mfp.reset(mfp.assemble(line), line.point_mass([1]), rate=2.5)
    times = mfp.mean_first_passage_time(q, mfp.wall(lambda p: p[:, 0] < 1))
    return line.interpolate(times, 1.0), np.expm1(2.5**0.5) / 2.5


def neuron(count):
    line = mfp.tessellate_grid([(-0.3, 1)], count)
    q = mfp.assemble(line, diffusion=0.002, drift=lambda v: 0.8 - v)
    q = mfp.reset(q, line.point_mass([0]), on=mfp.wall(lambda v: v[:, 0] > 0))
    return mfp.restart_rate(q), 7.64e-5


def cosine(count):
    ring = mfp.tessellate_grid([(0, 2 * np.pi)], count, periodic=True)
    q = mfp.assemble(ring, potential=lambda p: 15 * np.cos(p))
    return mfp.transport(q).diffusion[0, 0], i0(15) ** -2


def taylor(count):
    channel = mfp.tessellate_grid([(0, 1)] * 2, count, periodic=[True, False])
    q = mfp.assemble(channel, drift=lambda p: [600 * p[:, 1] * (1 - p[:, 1]), 0])
    return mfp.transport(q).diffusion[0, 0], 1 + 1e4 / 210


def cellular(count):
    torus = mfp.tessellate_grid([(0, 2 * np.pi)] * 2, count, periodic=True)
    q = mfp.assemble_balanced(
        torus, 1, diffusion=0.01, stream=lambda p: np.sin(p).prod(1) / (4 * np.pi**2), scheme="high"
    )
    return mfp.transport(q).diffusion[0, 0], 0.106935


def rocking(count, scheme="sg"):
    ring = mfp.tessellate_grid([(0, 1)], count, periodic=True)
    drift = np.cos(2 * np.pi * ring.points) + np.cos(4 * np.pi * ring.points) / 2
    return lambda t: mfp.assemble(ring, diffusion=0.1, drift=drift + np.sin(7 * t), scheme=scheme)


def rocked(count):
    q, times = rocking(count), np.arange(32) * np.pi / 112
    frames = zip(times, mfp.periodic_state(q, 2 * np.pi / 7, times), strict=True)
    return np.mean([mfp.current(q(t), density) for t, density in frames]), -0.0042829


def oscillator(count):
    plane = mfp.tessellate_grid([(-6, 6)] * 2, count)
    q = mfp.assemble(
        plane, diffusion=[0, 1], drift=lambda p: [p[:, 1], -p[:, 0] - p[:, 1]], scheme="high"
    )
    omegas = np.linspace(0, 3, 31)
    return mfp.power_spectrum(q, plane.points[:, 0], omegas), 2 / ((1 - omegas**2) ** 2 + omegas**2)


PROBLEMS = (
    ("a membrane on an interval: passage time", interval_membrane, (20, 40)),
    ("a slow core behind a membrane, in a disk of boxes", lambda n: slow_core(n, 2), (40, 156)),
    ("the same in a ball", lambda n: slow_core(n, 3), (38,)),
    ("the share that is bound to a ball's wall", binding, (38,)),
    ('run and tumble, under `"high"`: E[x²]', tumbling, (150,)),
    ("restarts at a rate: passage time", restarts, (200, 400)),
    ("a neuron's firing rate", neuron, (400,)),
    ("effective diffusion across 30 kT", cosine, (128, 256)),
    ("Taylor dispersion", taylor, (128,)),
    ('a cellular flow with D = 0.01, under `"high"`', cellular, (128,)),
    ("a rocked ratchet's velocity", rocked, (128, 256)),
    ('the spectrum of a damped oscillator up to ω = 3, under `"high"`', oscillator, (128,)),
)


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def gap(q):
    return -mfp.spectrum(q, 2).eigenvalues[1].real


def costs():
    def swirling(cells):
        return mfp.assemble(
            cells,
            potential=lambda p: p[:, 0],
            drift=lambda p: p[:, ::-1] * [-1, 1, 1][: p.shape[1]],
        )

    torus = mfp.tessellate_mesh(*mfp.shapes.torus(450))
    one = min(seconds(mfp.stationary, swirling(torus)) for _ in range(2))
    both = mfp.couple([swirling(torus), mfp.assemble(torus)], {(0, 1): 1, (1, 0): 2})
    print(f"two states of {len(torus):,} cells: {seconds(mfp.stationary, both) / one:.1f} solves")
    wide = mfp.reset(swirling(torus), 1.0, rate=1)
    print(f"a reset from all cells to all: {seconds(mfp.stationary, wide) / one:.1f} solves")

    square = mfp.tessellate_grid([(-2, 2)] * 2, 316)
    one = min(seconds(mfp.stationary, swirling(square)) for _ in range(2))
    many = seconds(
        mfp.power_spectrum, swirling(square), square.points[:, 0], np.linspace(0, 20, 200)
    )
    print(f"200 frequencies on {len(square):,} cells: {many / one:.1f} solves")
    for scheme in ("sg", "high"):
        taken = seconds(mfp.evolve, rocking(100, scheme), 1.0, [8 * np.pi / 7])
        print(f"four periods on 100 cells, {scheme}: {taken:.2f} s")

    banana = runpy.run_path(str(EXAMPLES / "optimal_stirring.py"))["banana"]
    cells, start = mfp.tessellate_grid([(-4.5, 4.5)] * 2, 100), time.perf_counter()
    best = mfp.optimal_stirring(cells, banana, speed=16.5, diffusion=0.5)
    print(f"optimal stirring: {time.perf_counter() - start:.0f} s, gap {gap(best):.3f}")
    finer = mfp.assemble_balanced(
        best.cells.refined(), banana, diffusion=0.5, stream="stream", scheme="high", check=False
    )
    print(f"on cells half as wide: gap {gap(finer):.3f}")


if __name__ == "__main__":
    for name, problem, counts in PROBLEMS:
        errors = [np.max(np.abs(np.divide(*problem(count)) - 1)) for count in counts]
        print(
            f"| {name} | {', '.join(map(str, counts))} | {', '.join(f'{x:.1e}' for x in errors)} |"
        )
    costs()
