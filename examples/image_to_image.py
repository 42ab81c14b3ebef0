"""Gao and Liu's second experiment: one image turns into another in a cellular flow.

Usage: python image_to_image.py [FIRST SECOND]. By default, scikit-learn's two sample photographs.
"""

import sys
from itertools import islice

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_images

import manifoldfp as mfp


def channels(image, shape):
    """Red, green and blue in the order of the cells, lifted off zero."""
    pixels = np.asarray(image.convert("RGB").resize(shape), float) + 30
    return pixels[::-1].transpose(2, 1, 0).reshape(3, -1)


def show(axes, colours, shape, title):
    pixels = np.clip((np.array(colours) - 30) / 255, 0, 1).reshape(3, *shape)
    axes.imshow(pixels.transpose(2, 1, 0), origin="lower")
    axes.set(title=title, xticks=[], yticks=[])


def main(paths=(), shape=(256, 203), steps=(5, 80, 400, 2000)):
    """Returns, for each amplitude, the relative error in blue at one physical time."""
    samples = map(Image.fromarray, load_sample_images().images[::-1])
    images = map(Image.open, paths) if paths else samples
    first, second = (channels(image, shape) for image in images)
    cells = mfp.tessellate_grid([(0, np.pi)] * 2, shape)
    figure, panels = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained")
    snapshots, curves = {step: [] for step in steps}, {}
    for amplitude, colour in ((20, 2), (200, 2), (1000, 0), (1000, 1), (1000, 2)):
        start, target = first[colour], second[colour]
        mass = target @ cells.volumes
        # The paper's flow belongs to the image as it is; ours, to the image scaled to mass 1.
        q = mfp.assemble_balanced(
            cells,
            target,
            diffusion=0.4,
            stream=lambda y, a=amplitude / mass: a * np.sin(8 * y).prod(axis=1),
            scheme="upwind",
        )
        times, errors = [], []
        for time, density in islice(
            mfp.iterate(q, start * target.sum() / start.sum(), 0.01), steps[-1]
        ):
            times.append(time)
            errors.append(np.linalg.norm(density - target) / np.linalg.norm(target))
            if amplitude == 1000 and len(errors) in steps:
                snapshots[len(errors)].append(density)
        if colour == 2:
            panels.flat[-1].semilogy(errors, label=f"A = {amplitude}")
            curves[amplitude] = times, errors
    show(panels.flat[0], first, shape, "start")
    for panel, step in zip(panels.flat[1:], steps, strict=False):
        show(panel, snapshots[step], shape, f"A = 1000, step {step}")
    panels.flat[-1].set(xlabel="step", ylabel="relative error in blue")
    panels.flat[-1].legend()
    figure.savefig("image_to_image.png")
    # A stronger flow also shortens the steps, which on a coarse grid hides its gain.
    time = min(times[-1] for times, _ in curves.values())
    at_time = {amplitude: float(np.interp(time, *curve)) for amplitude, curve in curves.items()}
    print(f"errors at t = {time:.3g}: {at_time}")
    return at_time


if __name__ == "__main__":
    main(sys.argv[1:3])
