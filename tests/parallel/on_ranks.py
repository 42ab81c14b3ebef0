"""What each rank runs. It needs no pytest, and a failed assertion on any rank ends them all."""

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from petsc4py import PETSc
from threadpoolctl import threadpool_info

import manifoldfp as mfp
from manifoldfp._linalg.petsc.system import DistributedSystem
from manifoldfp._runtime.ranks import world

warnings.filterwarnings("ignore", "the flow crosses")
BOX, SHAPE = [(-1.6, 1.6), (-1, 1), (-1, 1)], (14, 6, 5)


def fields(barrier):
    return {
        "potential": lambda p: (
            barrier * (p[:, 0] ** 2 - 1) ** 2 + p[:, 0] / 2 + (p[:, 1:] ** 2).sum(1)
        ),
        "drift": lambda p: np.cross([1, 0, 1], p),
    }


def left(p):
    return p[:, 0] < -0.9


def right(p):
    return p[:, 0] > 0.9


def assert_close(found, exact):
    assert np.abs(found - exact).sum() < 1e-8 * np.abs(exact).sum(), np.abs(found - exact).sum()


def whole(values):
    return np.concatenate(world().allgather(values), axis=-1)


def refusal(kind, work):
    try:
        work()
    except kind as error:
        return str(error)
    raise AssertionError("it was not refused")


def generator(barrier):
    return mfp.Generator(
        mfp.assemble(cells := mfp.tessellate_grid(BOX, SHAPE), **fields(barrier)).Q, cells
    )


def any_generator():
    for q in (generator(2), generator(30)):
        start = 1.0 * left(q.cells.points)
        for ask in (
            lambda s, q=q: mfp.stationary(q, solver=s),
            lambda s, q=q: mfp.committor(q, left, right, solver=s),
            lambda s, q=q: mfp.mean_first_passage_time(q, right, solver=s),
            lambda s, q=q, start=start: mfp.evolve(q, start, [0.1, 2], solver=s),
            lambda s, q=q: mfp.spectrum(q, 2, solver=s).eigenvalues,
        ):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "PETSc does not resolve")
                assert_close(ask("petsc"), ask("direct"))
    assert "vouch" in refusal(
        mfp.ConvergenceError, lambda: mfp.stationary(generator(90), solver="petsc")
    )


def options_override_and_flags_are_not_trusted():
    options, q = PETSc.Options(), generator(25)
    options["ksp_type"], options["pc_type"], options["ksp_max_it"] = "richardson", "jacobi", 2
    options["ksp_convergence_test"] = "skip"  # so it always reports success
    assert_close(mfp.stationary(q, solver="petsc"), mfp.stationary(q, solver="direct"))
    options["pc_type"] = "no_such_thing"
    assert "no_such_thing" in refusal(
        ValueError, lambda: mfp.stationary(generator(1), solver="petsc")
    )
    for name in ("ksp_type", "pc_type", "ksp_max_it", "ksp_convergence_test"):
        options.delValue(name)


def a_breakdown_is_no_reason_to_factorize():
    class Unlucky(DistributedSystem):
        turns = 0

        def _correction(self, residual, transposed, tolerance):
            self.turns += 1
            return super()._correction(residual, transposed, tolerance) * (1, -50, 1)[self._turn()]

        def _turn(self):
            return min(self.turns - 1, 2)

        def _broke_down(self):
            return self._turn() == 1 or super()._broke_down()

    rows = mfp.DistributedGrid(BOX, SHAPE, **fields(2))._rows
    system = Unlucky(rows, 1.0, np.zeros(rows.count, bool), False)
    assert_close(system.solve(np.ones(rows.count), wanted=1e-14), np.ones(rows.count))
    assert system.turns > 2
    assert not system._tried


def distributed():
    for barrier, factorize in ((2, False), (30, False), (2, True)):
        grid, q = mfp.DistributedGrid(BOX, SHAPE, **fields(barrier)), generator(barrier)
        grid._factorize = factorize
        assert len(grid.points) <= 30 * -(-14 // world().size)
        assert_close(whole(density := grid.stationary()), mfp.stationary(q))
        assert_close(whole(grid.committor(left, right)), mfp.committor(q, left, right))
    side = mfp.wall(lambda p: p[:, 0] > 1.5, reactivity=3)
    serial = mfp.assemble(q.cells, **fields(2))
    assert_close(
        whole(grid.mean_first_passage_time(side)), mfp.mean_first_passage_time(serial, side)
    )
    assert_close(
        whole(grid.evolve(lambda p: 1.0 * left(p), [0, 0.1, 2])),
        mfp.evolve(q, 1.0 * left(q.cells.points), [0, 0.1, 2]),
    )
    assert_allclose(grid.eigenvalues(2), mfp.spectrum(q, 2).eigenvalues, rtol=1e-8)
    grid.write("a.pvti", density=density, x=grid.points[:, 0])
    ring = {"drift": lambda p: 2 + np.sin(p), "potential": lambda p: np.cos(p[:, 0])}
    exact = mfp.stationary(
        mfp.assemble(mfp.tessellate_grid([(0, 2 * np.pi)], 30, periodic=True), **ring)
    )
    assert_close(
        whole(mfp.DistributedGrid([(0, 2 * np.pi)], 30, periodic=True, **ring).stationary()), exact
    )
    return grid


def a_fault_on_one_rank_reaches_all(grid):
    def potential(p):
        return np.where(p[:, 0] > 1.4, np.nan, 0.0)

    assert "NaN" in refusal(
        ValueError, lambda: mfp.DistributedGrid(BOX, SHAPE, potential=potential)
    )
    before = sorted(os.listdir()), Path("a.pvti").read_text()
    world().Barrier()
    short = np.ones(len(grid.points) - (world().rank == world().size - 1))
    refusal(ValueError, lambda: grid.write("a.pvti", density=short))
    assert before == (sorted(os.listdir()), Path("a.pvti").read_text())


def eigenvalues_and_evolution():
    cells = mfp.tessellate_grid([(-1, 1)] * 4, 5)
    q = mfp.assemble(
        cells,
        potential=lambda p: 2.5 * np.cos(4 * p).sum(axis=1),
        drift=lambda p: 0.1 * np.c_[-p[:, 1], p[:, 0], 0 * p[:, 2:]],
        check=False,
    )
    found, exact = (mfp.spectrum(q, 4, solver=name).eigenvalues for name in ("petsc", "direct"))
    assert_allclose(found, exact, rtol=1e-7)
    start = cells.point_mass([0.8] * 4)
    assert_close(*(mfp.evolve(q, start, [0.1, 30], solver=name) for name in ("petsc", "direct")))
    downwind = mfp.DistributedGrid([(0, 1)], 200, diffusion=0.004, drift=[1.0])
    assert "eigenvalues" in refusal(mfp.ConvergenceError, lambda: downwind.eigenvalues(2))


def the_ranks_share_the_cores():
    threads = max(pool["num_threads"] for pool in threadpool_info())
    assert world().size == 1 or threads <= max(len(os.sched_getaffinity(0)) // world().size, 1)


def briefly():
    """Ranks wait for each other by spinning, so with more of them than cores all is slow."""
    q, grid = generator(30), mfp.DistributedGrid(BOX, SHAPE, **fields(30))
    assert_close(mfp.stationary(q, solver="petsc"), mfp.stationary(q))
    assert_close(whole(density := grid.stationary()), mfp.stationary(q))
    assert_close(whole(grid.committor(left, right)), mfp.committor(q, left, right))
    assert_close(whole(grid.mean_first_passage_time(right)), mfp.mean_first_passage_time(q, right))
    grid.write("a.pvti", density=density, x=grid.points[:, 0])
    return grid


if world().size > 2:
    a_fault_on_one_rank_reaches_all(briefly())
else:
    any_generator()
    eigenvalues_and_evolution()
    options_override_and_flags_are_not_trusted()
    a_breakdown_is_no_reason_to_factorize()
    a_fault_on_one_rank_reaches_all(distributed())
the_ranks_share_the_cores()
print("done\n" * (not world().rank), end="")
