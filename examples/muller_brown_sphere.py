"""The Müller–Brown potential wrapped on a sphere, with and without a circulating drift."""

import matplotlib.pyplot as plt
import numpy as np

import manifoldfp as mfp

KT = 15.0
# Height, the quadratic form's a, b and c, and the centre of each of the four terms.
TERMS = (
    (-200, -1, 0, -10, 1, 0),
    (-100, -1, 0, -10, 0, 0.5),
    (-170, -6.5, 11, -6.5, -0.5, 1.5),
    (15, 0.7, 0.6, 0.7, -1, 1),
)
WELLS = np.array([[-0.558, 1.442], [0.623, 0.028]])


def in_plane(points):
    """The north pole is at (−0.2, 0.7), and distances from it are kept."""
    distance, turn = np.arccos(points[:, 2].clip(-1, 1)), np.arctan2(points[:, 1], points[:, 0])
    return [-0.2, 0.7] + distance[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])


def potential(points):
    x, y = in_plane(points).T
    energy = sum(
        height * np.exp(a * (x - x0) ** 2 + b * (x - x0) * (y - y0) + c * (y - y0) ** 2)
        for height, a, b, c, x0, y0 in TERMS
    )
    return np.minimum(energy, 100) / KT


def main(subdivisions=5):
    """Returns, for each process, the rate and its product with the mean first passage time."""
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(subdivisions))
    source, target = (
        np.linalg.norm(in_plane(cells.points) - well, axis=1) < 0.15 for well in WELLS
    )
    figure, panels = plt.subplots(2, 3, figsize=(13, 7.6), layout="constrained")
    results, above = [], {"view": (0, -0.05, 1), "size": (700, 640)}
    for row, turning in zip(panels, (0, 4), strict=True):
        q = mfp.assemble(
            cells, potential=potential, drift=lambda y, w=turning: np.cross([0, 0, w], y)
        )
        paths, density = mfp.transition_paths(q, source, target), mfp.stationary(q)
        time = np.average(mfp.mean_first_passage_time(q, target), weights=density * source)
        results.append((paths.rate, paths.rate * time))
        print(f"turning at {turning}: {paths}; mean first passage time {time:.6g}")
        route, name = paths.pathways(1)[0], f"ω = {turning}"
        mfp.plot(
            cells,
            density,
            free_energy=True,
            clim=(0, 14),
            paths=route,
            title=f"{name}: dominant pathway",
            into=row[0],
            **above,
        )
        mfp.plot(
            cells,
            paths.forward,
            label="committor",
            cmap="coolwarm",
            contours=True,
            arrows=paths.current,
            title="reactive current",
            into=row[1],
            **above,
        )
        if not turning:
            mode = mfp.spectrum(q, 2).right[:, 1]
            mfp.plot(cells, mode, label="eigenfunction", title="slowest mode", into=row[2], **above)
        else:
            sets = mfp.metastable_sets(q, 2)
            mfp.plot(cells, sets.labels, label="set", title="metastable sets", into=row[2], **above)
    figure.savefig("muller_brown_sphere.png")
    return results


if __name__ == "__main__":
    main()
