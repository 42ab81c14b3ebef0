import runpy

import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from .problems import ROOT, quietly


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run an example's main in an empty folder, and check that its pictures show something."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments, **options):
        main = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]
        result = quietly(main, *arguments, **options)
        assert min(imread(path).std() for path in tmp_path.glob("*.png")) > 0.05
        return result

    return run


def test_sphere_and_torus(example):
    mesh, cloud = example("sphere_and_torus", 2000).T
    assert_allclose(cloud, mesh, rtol=0.03)


def test_klein_bottle(example):
    assert_allclose(example("klein_bottle", 4000), 1, rtol=0.005)
