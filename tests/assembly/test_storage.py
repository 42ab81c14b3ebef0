import dataclasses
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import manifoldfp as mfp
from manifoldfp._assembly.storage.domains import domain_members
from manifoldfp._geometry.cells import walls_of

from ..problems import (
    ROOT,
    icosphere,
    on_sphere,
    quietly,
    random_rates,
    rotation,
    sheet,
    tilted_drift,
)

MODELS = {
    "mesh": lambda: mfp.assemble(icosphere(1), drift=tilted_drift),
    "grid": lambda: mfp.assemble(mfp.tessellate_grid([(0, 1), (0, 2)], (3, 4), periodic=[1, 0])),
    "cloud": lambda: mfp.assemble(mfp.tessellate_points(on_sphere(150), dim=2), drift=tilted_drift),
    "high": lambda: mfp.assemble(
        mfp.tessellate_mesh(*sheet(9, 9)),
        potential=lambda p: np.where(p.sum(axis=1) > 1.8, np.inf, p[:, 0]),
        drift=lambda p: 20 * rotation(p - 0.5),
        scheme="high",
    ),
    "rates": lambda: mfp.Generator(random_rates(5, 0)),
}


def contents(cells):
    state = {item.name: getattr(cells, item.name) for item in dataclasses.fields(cells)}
    return state | {
        "arrays": dict(cells.arrays),
        "_domain": domain_members(cells),
        "_walls": cells._walls is not None and vars(cells._walls),
    }


@pytest.mark.parametrize("name", MODELS)
def test_round_trip_is_exact(name, tmp_path):
    q = MODELS[name]()
    mfp.save(tmp_path / "a.npz", q)
    loaded = mfp.load(tmp_path / "a.npz")
    assert_array_equal(loaded.Q.toarray(), q.Q.toarray())
    assert_equal(contents(loaded.cells), contents(q.cells))
    assert_equal(*(quietly(mfp.mean_first_passage_time, x, [0]) for x in (loaded, q)))


@pytest.mark.parametrize("name", ["mesh", "grid", "cloud", "rates"])
def test_files_of_format_1_still_open(name):
    """`save` wrote these from MODELS, with the stationary density as an array."""
    q = mfp.load(ROOT / "tests" / "saved" / f"1-{name}.npz")
    assert_allclose(quietly(mfp.stationary, q), q.cells.arrays["density"], rtol=1e-12)
    assert (domain_members(q.cells)[0] is None) == (name == "rates")


@pytest.mark.parametrize("name", ["mesh", "grid", "cloud"])
def test_format_1_gains_its_centroids_and_walls(name):
    old, new = mfp.load(ROOT / "tests" / "saved" / f"1-{name}.npz").cells, MODELS[name]().cells
    assert_allclose(old._centroids, new._centroids, atol=1e-12)
    assert_allclose(walls_of(old).centroids, walls_of(new).centroids)
    mfp.assemble(old, drift=np.ones(old.points.shape[1]), scheme="high")


def test_format_1_says_so_where_it_cannot(tmp_path):
    mfp.save(tmp_path / "a.npz", mfp.assemble(mfp.tessellate_mesh(*mfp.shapes.sphere(3), sites=40)))
    with np.load(tmp_path / "a.npz") as members:
        old = {k: v for k, v in members.items() if not k.startswith(("wall_", "centroid_"))}
    np.savez(tmp_path / "b.npz", **old | {"format_version": 1})
    q = mfp.load(tmp_path / "b.npz")
    assert_allclose(mfp.stationary(q), 1 / q.cells.volumes.sum())
    with pytest.raises(ValueError, match=r"format 1.*again"):
        mfp.assemble(q.cells, drift=rotation, scheme="high")


@pytest.mark.parametrize("name", MODELS)
def test_files_of_format_2_open(name):
    """`save` wrote these from MODELS, with the passage times to cell 0 as an array."""
    q = mfp.load(ROOT / "tests" / "saved" / f"2-{name}.npz")
    expected = q.cells.arrays["time"]
    if name == "high":  # its second stage is not in the file, and is today's
        expected = quietly(mfp.mean_first_passage_time, MODELS[name](), [0])
    assert_allclose(quietly(mfp.mean_first_passage_time, q, [0]), expected, rtol=1e-6)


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
