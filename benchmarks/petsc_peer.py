"""A stationary density by PETSc alone, as a peer: `mpiexec python petsc_peer.py FOLDER METHOD`."""

import sys
import time

import numpy as np
from petsc4py import PETSc

folder, method = sys.argv[1:]
saved = np.load(f"{folder}/Q.npz")
starts, count = saved["indptr"], len(saved["indptr"]) - 1
masses = PETSc.Vec().createMPI(count)
low, high = masses.getOwnershipRange()
own = slice(starts[low], starts[high])
rows = starts[low : high + 1] - starts[low], saved["indices"][own], -saved["data"][own]
matrix = PETSc.Mat().createAIJ(((high - low, count),) * 2, csr=rows)
matrix.assemble()
matrix.transpose()
pinned, feed = matrix.getDiagonal().min()[0], masses.duplicate()  # where the flow is slowest

start = time.perf_counter()
masses[pinned] = 1.0
masses.assemble()
matrix.zeroRowsColumns([pinned] * (low <= pinned < high), 1.0, masses, feed)
solver = PETSc.KSP().create()
solver.setOperators(matrix)
if method == "mumps":
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
else:
    solver.setType(method)
    solver.setTolerances(1e-13, max_it=5000)
solver.solve(feed, masses)
PETSc.Sys.Print(time.perf_counter() - start)
gather, whole = PETSc.Scatter.toZero(masses)
gather.scatter(masses, whole)
if not low:
    np.save(f"{folder}/masses.npy", whole.array / whole.array.sum())
