"""Alanine dipeptide: from Cartesian coordinates, through a diffusion map, to a density in 3D."""

from pathlib import Path

import matplotlib.pyplot as plt

import manifoldfp as mfp

DATA = Path(__file__).parent.parent / "data" / "alanine"


def main():
    """Returns the slowest timescale in ps, by each of the two routes."""
    samples = mfp.md.read_positions(DATA / "run*.xtc", DATA / "alanine.pdb")
    embedding = mfp.DiffusionMap(3).fit(samples.frames)
    figure, panels = plt.subplots(1, 2, figsize=(13, 5.2), layout="constrained")

    # An embedding stretches some regions and squeezes others, so D must vary.
    embedded = mfp.md.fit(samples.transformed(embedding.transform), lag=2, diffusion="varying")
    mfp.plot(
        embedded.cells, mfp.stationary(embedded.generator), log=True,
        title="fitted in the embedding", into=panels[0],
    )  # fmt: skip

    # Bond vibrations blur the surface that the frames lie near, and the fit warns of that.
    original = mfp.md.fit(samples, lag=2, dim=2)
    mfp.plot(
        original.cells, mfp.stationary(original.generator), log=True, style="points",
        positions=embedding.transform, title="fitted in 30 dimensions", into=panels[1],
    )  # fmt: skip
    figure.savefig("alanine_diffusion_map.png")
    times = [mfp.spectrum(model.generator, 2).timescales[1] for model in (embedded, original)]
    print("slowest timescale: {:.1f} ps in the embedding, {:.1f} ps in the original".format(*times))
    return times


if __name__ == "__main__":
    main()
