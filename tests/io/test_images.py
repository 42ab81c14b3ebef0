"""Images as Pillow, tifffile and nibabel write them."""

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import manifoldfp as mfp

from ..problems import ROOT, quietly

IMAGES = ROOT / "tests" / "io" / "images"
STACK = np.zeros((5, 8, 9), bool)  # pages, rows, columns
STACK[1:4, 1:3, 2:7] = STACK[1, 3:6, 2] = True


def grid(path, note=None, **options):
    if note is None:
        return mfp.tessellate_grid(inside=path, **options)
    with pytest.warns(mfp.ManifoldWarning, match=note):
        return mfp.tessellate_grid(inside=path, **options)


def as_pages(cells):
    return np.atleast_3d(cells.cell_of.reshape(cells._domain.lattice.shape) >= 0).T[:, ::-1]


@pytest.mark.parametrize(
    ("name", "volume", "centroid", "note"),
    [
        ("tiff_bool.tif", 180, (8, 15, 2.5), None),
        ("tiff_float64.tif", 180, (8, 15, 2.5), None),
        ("tiff_imagej_one_ifd.tif", 180, (8, 15, 1.5), None),
        ("tiff_imagej_spacing.tif", 180, (8, 15, 2.5), "0.1 × 0.1 × 0.5 um.*bounds='file'"),
        ("png_palette_white_first.png", 60, (8, 15), None),
        ("png_labels_1_2.png", 60, (8, 15), "2 is taken as inside, and 1 is not"),
        ("nifti_sform_scaled.nii", 288, (15, 6, 4), None),
        ("nifti_2d_flipped.nii", 12, (-7.5, -3), None),
        ("nifti_oblique.nii.gz", 8000, (0, 0, 0), "oblique.*20°"),
        ("nifti_labels_to_255.nii.gz", 4096, (19.5,) * 3, "4 labels"),
    ],
)
def test_cases(name, volume, centroid, note):
    cells = grid(IMAGES / name, note)
    assert_allclose(cells.volumes.sum(), volume, rtol=1e-6)
    assert_allclose(cells.points.mean(axis=0), centroid, atol=1e-4)


def test_scaled_labels_are_whole():
    assert set(grid(IMAGES / "nifti_scl_labels.nii", "labels").arrays["label"]) == {1, 2}


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (bool, {}),
        ("u1", {"photometric": "miniswhite"}),
        ("i2", {"compression": "zlib", "byteorder": ">"}),
        ("f4", {"bigtiff": True, "tile": (16, 16)}),
        ("u4", {"metadata": None, "resolution": (300, 300)}),
        ("u1", {"ome": True, "metadata": {"axes": "ZYX"}}),
    ],
)
def test_stored_values_decide(dtype, options, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK.astype(dtype), **options)
    assert_array_equal(as_pages(grid(path)), STACK)


@pytest.mark.parametrize("compression", ["tiff_lzw", "group4", "packbits"])
@pytest.mark.parametrize("photometric", [0, 1])
def test_compression_that_tifffile_leaves_to_others(compression, photometric, tmp_path):
    first, *rest = (Image.fromarray(page) for page in STACK)
    first.save(
        path := tmp_path / "a.tif", compression=compression, save_all=True, append_images=rest
    )
    with tifffile.TiffFile(path, mode="r+") as file:
        for page in file.pages:
            page.tags["PhotometricInterpretation"].overwrite(photometric)
    assert_array_equal(as_pages(grid(path)), STACK)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_orientation_is_that_of_a_viewer(orientation, compression, tmp_path):
    image = Image.fromarray(STACK[1].astype("u1"))
    image.save(path := tmp_path / "a.tif", tiffinfo={274: orientation}, compression=compression)
    page = STACK[1].T if orientation > 4 else STACK[1]
    turned = [page, page[:, ::-1], page[::-1, ::-1], page[::-1]][(orientation - 1) % 4]
    assert_array_equal(as_pages(grid(path))[0], turned)


def test_a_stack_written_page_by_page(tmp_path):
    for page in STACK:
        tifffile.imwrite(path := tmp_path / "a.tif", page, append=True)
    assert_array_equal(as_pages(grid(path)), STACK)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated or damaged"):
        grid(path)


def test_channels_and_times(tmp_path):
    path, values = tmp_path / "a.tif", STACK.astype("u1")
    both = np.stack([values, values[::-1]], axis=1)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "ZCYX"})
    cells = grid(path, "2 channels")
    assert_array_equal(as_pages(cells), STACK | STACK[::-1])
    assert cells.arrays["channel_0"].sum() == STACK.sum()
    tifffile.imwrite(path, values, imagej=True)
    assert_array_equal(as_pages(grid(path, "marked as channels")), STACK)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(ValueError, match="several volumes"):
        grid(path)
    Image.fromarray(np.dstack([255 * values[1], 0 * values[1], 0 * values[1]])).save(path)
    assert_array_equal(as_pages(grid(path))[0], STACK[1])


def test_the_spacing_in_the_file(tmp_path, command):
    path = IMAGES / "tiff_imagej_spacing.tif"
    assert_allclose(grid(path, bounds="file").volumes.sum(), 0.9)
    assert_allclose(grid(path, bounds=[(0, 30), (0, 20), (0, 5)]).volumes.sum(), 180)
    assert "--bounds file" in command("info", path)[2][0]
    code, out, err = command("info", path, "--bounds", "file")
    assert (code, err, "volume 0.9," in out) == (0, [], True)
    sizes = {
        "PhysicalSizeX": 2,
        "PhysicalSizeY": 2,
        "PhysicalSizeZ": 500,
        "PhysicalSizeZUnit": "nm",
    }
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, STACK.astype("u1"), metadata={"axes": "ZYX", **sizes})
    assert_allclose(grid(path, bounds="file").volumes, 2)
    with pytest.raises(ValueError, match="states no spacing"):
        grid(STACK, bounds="file")


@pytest.mark.parametrize("seed", range(4))
def test_a_voxel_lies_where_the_affine_says(seed, tmp_path):
    rng, affine = np.random.default_rng(seed), np.eye(4)
    affine[:3, :3] = np.diag(rng.choice([-2, -0.5, 0.25, 3], 3))[rng.permutation(3)]
    affine[:3, 3] = rng.integers(-9, 9, 3)
    nibabel.Nifti1Image(STACK.astype("u1"), affine).to_filename(path := tmp_path / "a.nii")
    expected = nibabel.affines.apply_affine(affine, np.argwhere(STACK))
    assert_allclose(grid(path).points, np.unique(expected, axis=0), atol=1e-9)
    affine[:3, 0] += 0.3 * affine[:3, 1]
    nibabel.Nifti1Image(STACK.astype("u1"), affine).to_filename(path)
    grid(path, "shear")


def test_labels_and_shades_are_told_apart(tmp_path):
    path = tmp_path / "a.npy"
    np.save(
        path, np.kron(np.random.default_rng(0).permutation(400).reshape(20, 20), np.ones((3, 3)))
    )
    assert len(grid(path, "400 labels")) == 399 * 9
    disk = np.hypot(*np.indices((200, 200)) - 99.5) < 50
    for blur in (0.5, 2, 25):
        smooth = ndimage.gaussian_filter(1.0 * disk, blur)
        np.save(path, np.round(255 * smooth / smooth.max()))
        assert len(grid(path, "shades")) == pytest.approx(disk.sum(), rel=0.1)


def test_an_unsupported_file_is_not_called_damaged(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK[1].astype("u1"))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32909)
    with pytest.raises(ValueError, match="PIXARLOG") as caught:
        quietly(grid, path)
    assert "damaged" not in str(caught.value)
