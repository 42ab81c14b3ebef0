"""Positions of atoms as coordinates."""

import numpy as np

from .._runtime.types import Array


def centred(frames: Array) -> Array:
    return frames - frames.mean(axis=1, keepdims=True, dtype=float)


def aligned(frames: Array, reference: Array) -> Array:
    """Centred, and turned onto the (atoms, 3) `reference` by Kabsch's rotation.

    MDTraj's own leaves a frame unturned if its iteration stalls, and SciPy's takes one at a time.
    """
    frames = centred(frames)
    left, _, right = np.linalg.svd(frames.transpose(0, 2, 1) @ centred(reference[None])[0])
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    return np.asarray(frames @ left @ right)


def holds_atoms(array: Array) -> bool:
    """Whether it is (frames, atoms, 3), not (runs, frames, 3): time makes the smaller steps."""
    if array.ndim != 3 or array.shape[2] != 3 or len(array) < 20:
        return False
    if array.shape[1] == 1:
        return True
    corner = array[:2000, :200].astype(float)
    if np.abs(np.diff(corner, axis=0)).mean() < np.abs(np.diff(corner, axis=1)).mean():
        return True
    if array.shape[1] < 3:
        return False
    shapes = aligned(corner, corner[0])  # a molecule that tumbles still keeps its shape
    return bool(
        shapes.var(axis=0).sum() < 0.2 * shapes.var(axis=(0, 1)).sum() * shapes.shape[1]
        and len(array) > 10 * array.shape[1]
        and array.shape[1] > 5
    )


def atom_coordinates(runs: list[Array], notes: list[str]) -> list[Array]:
    """Each (frames, atoms, 3) run as (frames, 3 atoms); aligned, if most of its motion is rigid."""
    if runs and len(runs[0]) and runs[0].shape[1] >= 3:
        pool = np.concatenate([run[:: 1 + len(run) // 1000] for run in runs[:50]])
        if aligned(pool, pool[0]).var(axis=0).sum() < 0.25 * pool.var(axis=0).sum():
            notes.append("the molecule drifts or turns, so each frame is aligned to the first")
            runs = [aligned(run, pool[0]) for run in runs]
    return [run.reshape(len(run), 3 * run.shape[1]) for run in runs]
