"""Grids with a mask, uneven spacing or a metric."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import manifoldfp as mfp

from ..problems import quietly, unchecked


def in_disk(points):
    return (points**2).sum(axis=1) < 1


def slowest(cells, **options):
    return -mfp.spectrum(mfp.assemble(cells, **options), 2).eigenvalues[1].real


@pytest.mark.parametrize("as_image", [False, True])
def test_a_disk(as_image):
    box = [(-1.1, 1.1)] * 2
    image = in_disk(mfp.tessellate_grid(box, 120).points).reshape(120, 120)
    cells = mfp.tessellate_grid(box, 120, inside=image if as_image else in_disk)
    assert_array_equal(cells.cell_of.reshape(120, 120) >= 0, image)
    assert_allclose(slowest(cells), 1.84118**2, rtol=0.01)
    q, exact = mfp.assemble(cells), (1 - (cells.points**2).sum(axis=1)) / 4
    times = mfp.mean_first_passage_time(q, mfp.wall())
    assert_allclose(times, exact, atol=4e-3 if as_image else 1e-4)
    # The staircase itself is 27% too long.
    assert_allclose(mfp.mean_first_passage_time(q, mfp.wall(reactivity=0.1)), exact + 5, rtol=0.015)
    positions = np.array([[0.6, 0.8], [0.7, -0.7], [0.1, 0.2]])
    assert_allclose(cells.interpolate(cells.points @ [1, 2], positions), positions @ [1, 2])
    with pytest.raises(ValueError, match="outside"):
        cells.locate([0.9, 0.9])


def test_a_reactive_ball():
    cells = mfp.tessellate_grid([(-1.1, 1.1)] * 3, 30, inside=in_disk)
    times = mfp.mean_first_passage_time(mfp.assemble(cells), mfp.wall(reactivity=0.01))
    assert_allclose(times.mean(), 100 / 3, rtol=0.025)


def test_a_mask_on_a_periodic_grid():
    cells = mfp.tessellate_grid(
        [(0, 1)], 40, periodic=True, inside=lambda p: abs(p[:, 0] - 0.5) > 0.25
    )
    assert_allclose(slowest(cells), 4 * np.pi**2, rtol=3e-3)
    assert cells.rim.sum() == 2


@pytest.mark.parametrize("scheme", ["sg", "high"])
def test_uneven_cells_converge_at_second_order(scheme):
    errors = []
    for count in (20, 40):
        cells = mfp.tessellate_grid([np.linspace(0, 1, count + 1) ** 1.5, (0, 0.5)], 3)
        errors.append(slowest(cells, drift=[2.0, 0], scheme=scheme) / (np.pi**2 + 1) - 1)
    assert abs(errors[1]) < 2e-3
    assert errors[0] / errors[1] > 3.5


@unchecked
def test_layers_of_uneven_width(tmp_path):
    cells = mfp.tessellate_grid([[0, 0.1, 0.5, 0.55, 1]])
    mfp.save(tmp_path / "q.npz", mfp.assemble(cells, diffusion=[1, 1, 10, 10]))
    q, x = mfp.load(tmp_path / "q.npz"), cells.points[:, 0]
    ends = mfp.wall(lambda p: p[:, 0] == 0), mfp.wall(lambda p: p[:, 0] == 1)
    assert_allclose(mfp.committor(q, *ends), np.minimum(x, 0.45 + x / 10) / 0.55, rtol=0.02)
    positions = np.linspace(0, 1, 23)
    assert_allclose(q.cells.interpolate(x, positions), positions, atol=1e-12)
    assert_array_equal(q.cells.locate([0.09, 0.11, 0.54, 1]), [0, 1, 2, 3])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_full_tensor(dim):
    diffusion = np.array([[1, 0.9, 0.2], [0.9, 1, 0.3], [0.2, 0.3, 0.6]])[:dim, :dim]
    errors, wave = [], np.array([1, -1, 1][:dim]) * 2 * np.pi
    for count in (12, 24):
        cells = mfp.tessellate_grid(
            [(0, 1)] * dim, count, periodic=True, metric=np.linalg.inv(diffusion)
        )
        Q, mode = mfp.assemble(cells, diffusion=diffusion).Q, np.cos(cells.points @ wave)
        assert np.count_nonzero(Q.data < 0) == len(cells)  # the diagonal
        errors.append(np.abs(Q @ mode / (wave @ diffusion @ wave) + mode).max())
    assert errors[1] < 0.02
    assert errors[0] / errors[1] > 3.5


def test_a_full_tensor_in_a_mask():
    root = np.array([[1, 0], [0.8, 0.4]])
    cells = mfp.tessellate_grid(
        [(-1.05, 1.05)] * 2, 150, metric=np.linalg.inv(root @ root.T),
        inside=lambda p: in_disk(p @ np.linalg.inv(root).T),
    )  # fmt: skip
    assert_allclose(slowest(cells, diffusion=root @ root.T), 1.84118**2, rtol=0.03)
    times = mfp.mean_first_passage_time(mfp.assemble(cells, diffusion=root @ root.T), mfp.wall())
    assert_allclose(times.max(), 0.25, rtol=0.03)


@pytest.mark.parametrize("name", ["a.npy", "a.png", "a.tif", "a.nii", "a.nii.gz", "a.npy.gz"])
def test_masks_in_files(name, tmp_path):
    mask, path = np.zeros((6, 4, 3), bool), tmp_path / name
    mask[1:, 0], mask[1, :, 0] = True, True
    mask = mask[:, :, 0] if name == "a.png" else mask
    pages = [Image.fromarray(np.uint8(255) * page[::-1]) for page in np.atleast_3d(mask).T]
    if ".nii" in name:
        nibabel = pytest.importorskip("nibabel")
        nibabel.save(nibabel.Nifti1Image(mask.astype(np.uint8), np.diag([2, 1, 1, 1])), path)
    elif ".npy" in name:
        with (gzip.open if name.endswith("gz") else open)(path, "wb") as file:
            np.save(file, mask)
    else:
        pages[0].save(path, **{"save_all": True, "append_images": pages[1:]} if pages[1:] else {})
    cells = mfp.tessellate_grid(inside=path)
    assert_array_equal(cells.cell_of.reshape(mask.shape) >= 0, mask)
    assert_allclose(cells.volumes, 2 if ".nii" in name else 1)


def test_the_command_makes_grids(command):
    code, out, _ = command("info", "--grid", "50", "--bounds=-1,1,-1,1", "--inside", "x^2+y^2<1")
    assert (code, "area 3.16" in out) == (0, True)
    assert "periodic: y (2)" in command("info", "--edges=0,1,3", "--edges=0,1,2", "--periodic=y")[1]
    np.save("labels.npy", np.arange(24).reshape(2, 3, 4) // 8)
    assert "8 cells" in command("info", "labels.npy", "--label", "2")[1]
    assert len(quietly(mfp.tessellate_grid, inside="labels.npy")) == 16
    assert "it has 0, 1, 2" in command("info", "--inside", "labels.npy", "--label", "5")[2][0]
    assert "--grid" in command("solve")[2][0]


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ([[0, 2, 1]], {}, "must rise"),
        ([[0, 1, 2], (0, 1)], {}, "along axis 1"),
        ([[0, 1, 2], (0, 1)], {"shape": (3, 3)}, "3 edges"),
        ([(0, 1)] * 2, {"shape": (2, 3), "inside": np.ones((3, 2), bool)}, "transpose"),
        ([(0, 1)], {"inside": [0, 1, 2]}, "image == 2"),
        ([(0, 1)], {"shape": 3, "inside": lambda p: p[:, 0] > 2}, "false everywhere"),
        ([[0, 1, 3]] * 2, {"metric": [[2, 1], [1, 2]]}, "even spacing"),
    ],
)
def test_bad_grids(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        mfp.tessellate_grid(bounds, **options)


@pytest.mark.parametrize(
    ("diffusion", "rate", "time", "tolerance"),  # from quadratic finite elements on 66,000 nodes
    [
        ([[1, 0.8], [0.8, 0.8]], 1.066094, 0.104234, 3e-4),
        ([[1, 0.3], [0.3, 0.12]], 0.287797, 0.124907, 7e-3),
    ],
)
def test_a_full_tensor_between_walls(diffusion, rate, time, tolerance):
    cells = mfp.tessellate_grid([(0, 1)] * 2, 41, metric=np.linalg.inv(diffusion))
    q = mfp.assemble(cells, diffusion=diffusion)
    assert_allclose(slowest(cells, diffusion=diffusion), rate, rtol=tolerance)
    assert_allclose(mfp.mean_first_passage_time(q, mfp.wall()).max(), time, rtol=3e-3)
    assert_allclose(mfp.mean_first_passage_time(q, mfp.wall(reactivity=1e-4)), 2500, rtol=0.02)
