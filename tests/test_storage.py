import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import manifoldfp as mfp

from .problems import icosphere, random_rates, tilted_drift

MODELS = {
    "mesh": lambda: mfp.assemble(icosphere(1), drift=tilted_drift),
    "grid": lambda: mfp.assemble(mfp.tessellate_grid([(0, 1), (0, 2)], (3, 4), periodic=[1, 0])),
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
