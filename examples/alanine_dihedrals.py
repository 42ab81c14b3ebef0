"""Alanine dipeptide: from backbone dihedrals to a free energy, a checked model and rates."""

from pathlib import Path

import matplotlib.pyplot as plt

import manifoldfp as mfp

DATA = Path(__file__).parent.parent / "data" / "alanine"


def extended(angles):
    return abs(angles[:, 1]) > 2.2


def helical(angles):
    return (angles[:, 1] > -1.0) & (angles[:, 1] < 0.2)


def main(repeats=30):
    """Returns the slowest timescale in ps: fitted, counted, and from the two rates."""
    samples = mfp.md.read_dihedrals(DATA / "run*.xtc", DATA / "alanine.pdb")
    model = mfp.md.fit(samples, lag=2)
    q, cells = model.generator, model.cells
    checks = mfp.md.implied_timescales(model, [1, 2, 5, 10], k=1)
    print(samples, model, checks, mfp.md.chapman_kolmogorov(model), sep="\n")
    print("timescales (ps):", mfp.md.bootstrap(model, repeats=repeats), sep="\n")
    there = mfp.transition_paths(q, extended, helical)
    back = mfp.transition_paths(q, helical, extended)
    print(f"extended to helical {there.rate:.4f} per ps, and back {back.rate:.4f}")

    figure, panels = plt.subplots(1, 3, figsize=(15, 4.4), layout="constrained")
    mfp.plot(cells, model.density, free_energy=True, into=panels[0])
    mfp.plot(
        cells, model.density, free_energy=True, positions=mfp.md.on_torus, view=(0, -1, 1),
        into=panels[1],
    )  # fmt: skip
    mfp.plot(
        cells, there.forward, label="committor", cmap="coolwarm", arrows=there.current,
        into=panels[2],
    )  # fmt: skip
    figure.savefig("alanine_dihedrals.png")
    return checks.model[1, 0], checks.counted[1, 0], 1 / (there.rate + back.rate)


if __name__ == "__main__":
    main()
