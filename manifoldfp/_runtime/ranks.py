"""Running as one of several MPI ranks, which must fail together."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .errors import ConvergenceError

INSTALL = (
    "micromamba create -n petsc -c conda-forge python=3.11 pip petsc4py slepc4py mpi4py mpich "
    '"petsc=*=real*"'
)
_SIZES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_KINDS = MemoryError, ValueError, OSError, ConvergenceError


def under_mpi() -> bool:
    """Told by the launcher's variables, since starting MPI takes time."""
    return any(os.environ.get(name, "1") != "1" for name in _SIZES)


@cache
def world() -> Any:
    """All ranks, as an mpi4py communicator."""
    try:
        from mpi4py import MPI
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(
            f"this needs PETSc and MPI, which pip does not supply. Make an environment with: "
            f"{INSTALL}; and install manifoldfp there"
        ) from error
    if np.issubdtype(PETSc.ScalarType, np.complexfloating):
        raise ImportError(
            f"this PETSc is built for complex numbers, and manifoldfp needs one for real numbers. "
            f"Make an environment with: {INSTALL}; and install manifoldfp there"
        )
    if MPI.COMM_WORLD.size > 1:
        _share_the_cores(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED))
        usual = sys.excepthook

        def end_all(*fault: Any) -> None:
            """Or the other ranks would wait for this one for ever."""
            usual(*fault)
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)

        sys.excepthook = end_all
    return MPI.COMM_WORLD


def _share_the_cores(neighbors: Any) -> None:
    """Left alone, each rank's MUMPS and BLAS start a thread for every core of the machine.

    Idle threads spin, as waiting ranks do, so every message would wait for the scheduler.
    """
    from threadpoolctl import threadpool_limits

    own = (
        os.sched_getaffinity(0)
        if hasattr(os, "sched_getaffinity")
        else set(range(os.cpu_count() or 1))
    )
    rivals = sum(bool(own & theirs) for theirs in neighbors.allgather(own))
    if "OMP_NUM_THREADS" not in os.environ:
        threadpool_limits(max(len(own) // rivals, 1))


def total(value: Any) -> Any:
    """The sum over the ranks, to the same last bit on each, so that all take the same branch."""
    return sum(world().allgather(value))


def largest(value: float) -> float:
    """NaN if it is that on any rank."""
    values = world().allgather(float(value))
    return float(max(values, key=lambda x: (x != x, x)))


@contextmanager
def together() -> Iterator[None]:
    """For work with no communication in it. If it fails on one rank, it fails on all."""
    fault: Exception | None = None
    try:
        yield
    except Exception as error:
        fault = error
    kind = next((kind for kind in _KINDS if isinstance(fault, kind)), RuntimeError)
    reports = world().allgather(fault and (kind, str(fault)))
    if fault is not None:
        raise fault
    for rank, report in enumerate(reports):
        if report:
            raise report[0](f"{report[1]} (on rank {rank})")


def all_failed(communicator: Any, patience: float = 5.0) -> bool:
    """Whether every rank gets here within so many seconds."""
    arrived, start = communicator.Ibarrier(), time.monotonic()
    while not (done := arrived.Test()) and time.monotonic() - start < patience:
        time.sleep(0.01)
    return bool(done)


class Ranks(NamedTuple):
    """How to combine a value of each process that holds a part of some vectors."""

    total: Callable[[Any], Any]
    largest: Callable[[Any], float]


ALONE = Ranks(lambda value: value, float)
ALL_RANKS = Ranks(total, largest)
