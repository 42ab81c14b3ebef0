import dataclasses
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import manifoldfp as mfp

from ..problems import ROOT, icosphere, on_sphere, random_rates, tilted_drift

MODELS = {
    "mesh": lambda: mfp.assemble(icosphere(1), drift=tilted_drift),
    "grid": lambda: mfp.assemble(mfp.tessellate_grid([(0, 1), (0, 2)], (3, 4), periodic=[1, 0])),
    "cloud": lambda: mfp.assemble(mfp.tessellate_points(on_sphere(150), dim=2), drift=tilted_drift),
    "rates": lambda: mfp.Generator(random_rates(5, 0)),
}


def contents(cells):
    state = {item.name: getattr(cells, item.name) for item in dataclasses.fields(cells)}
    return state | {
        "arrays": dict(cells.arrays),
        "_drawing": cells._drawing and vars(cells._drawing),
    }


@pytest.mark.parametrize("name", MODELS)
def test_round_trip_is_exact(name, tmp_path):
    q = MODELS[name]()
    mfp.save(tmp_path / "a.npz", q)
    loaded = mfp.load(tmp_path / "a.npz")
    assert_array_equal(loaded.Q.toarray(), q.Q.toarray())
    assert_equal(contents(loaded.cells), contents(q.cells))


@pytest.mark.parametrize("name", ["mesh", "grid", "cloud", "rates"])
def test_files_of_format_1_still_open(name):
    """`save` wrote these from MODELS, with the stationary density as an array."""
    q = mfp.load(ROOT / "tests" / "saved" / f"1-{name}.npz")
    assert_allclose(mfp.stationary(q), q.cells.arrays["density"], rtol=1e-12)
    assert (q.cells._drawing is None) == (name == "rates")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **members):
        file.write(b"half")
        raise OSError("No space left on device")

    (tmp_path / "a.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        mfp.save(tmp_path / "a.npz", MODELS["grid"]())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "version 99.*upgrade"),
        ({"format_version": "one"}, "not written by"),
        ({"Q_indices": np.full(282, 10**6)}, "out of range"),
        ({"pairs": np.zeros((2, 2), int)}, "wrong type or shape"),
        ({"volumes": np.zeros(42)}, "out of range"),
        ({"header": "[]"}, "damaged"),
        ({"points": np.array([{}], object)}, "pickle"),
    ],
)
def test_bad_files(tmp_path, change, message):
    mfp.save(tmp_path / "a.npz", MODELS["mesh"]())
    with np.load(tmp_path / "a.npz") as members:
        np.savez(tmp_path / "b.npz", **{**members, **change})
    with pytest.raises(ValueError, match=message):
        mfp.load(tmp_path / "b.npz")


def test_saving_through_a_link_writes_beside_its_target(tmp_path, monkeypatch):
    (disk := tmp_path / "another disk").mkdir()
    (link := tmp_path / "model.npz").symlink_to(disk / "kept")
    rename = os.replace

    def within_one_folder(source, target):
        assert source.parent == target.parent == disk.resolve()
        rename(source, target)

    q = MODELS["rates"]()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", within_one_folder)
        mfp.save(link, q)
    assert link.is_symlink()
    assert_array_equal(mfp.load(link).Q.toarray(), q.Q.toarray())
