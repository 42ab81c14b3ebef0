import re
import runpy
import warnings

import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from ..problems import ROOT


def quoted_warnings(name):
    """Those that the example's entry in the gallery quotes."""
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    entry = re.search(rf"\*\*\[{name}\].*?\n\n", gallery, re.DOTALL)[0]
    return re.findall("“(.*?)”", " ".join(entry.split()))


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run an example's main in an empty folder, and check that its pictures show something."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments, **options):
        main = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            for words in quoted_warnings(name):
                warnings.filterwarnings("ignore", f".*{re.escape(words)}")
            result = main(*arguments, **options)
        assert min(imread(path).std() for path in tmp_path.glob("*.png")) > 0.05
        return result

    return run


def test_sphere_and_torus(example):
    mesh, cloud = example("sphere_and_torus", 2000).T
    assert_allclose(cloud, mesh, rtol=0.03)


def test_klein_bottle(example):
    assert_allclose(example("klein_bottle", 4000), 1, rtol=0.005)


def test_triple_banana(example):
    table = example("triple_banana")
    assert_allclose(table[0], [382.6, 0.5744, 0.3616, 0.09577, 0.01012, 0.06067], rtol=1e-3)
    assert_allclose(table[1], [570.4, 0.4534, 0.1999, 0.02966, 0.0006114, 0.2763], rtol=1e-3)


def test_optimal_stirring(example):
    at_rest, papers, best = example("optimal_stirring")
    assert_allclose([at_rest, papers], [0.061, 0.259], rtol=0.02)
    assert best > 0.55


def test_image_to_image(example):
    errors = example("image_to_image", shape=(48, 40), steps=(5, 20, 80, 1000))
    assert errors[20] > errors[200] > errors[1000] > 0


def test_van_der_pol(example):
    moments = example("van_der_pol", steps=(100, 500, 4000))
    assert_allclose(moments, [[2.522294, 0.539259], [2.627052, 0.511066]], rtol=1e-6)


def test_mixing_on_a_torus(example):
    plain, mixed = example("mixing_on_a_torus", 32, frames=3)
    assert mixed > 5 * plain > 0


def test_muller_brown_on_a_sphere(example):
    (rate, ratio), (driven_rate, _) = example("muller_brown_sphere")
    assert_allclose(ratio, 1, rtol=0.05)
    assert driven_rate > 1.2 * rate


def test_narrow_escape(example):
    found, exact = example("narrow_escape", 56)
    assert_allclose(found, exact, rtol=0.03)


def test_alanine_dihedrals(example):
    fitted, counted, from_rates = example("alanine_dihedrals", repeats=3)
    assert_allclose([fitted, from_rates], counted, rtol=0.12)


def test_alanine_diffusion_map(example):
    assert_allclose(example("alanine_diffusion_map"), 28, rtol=0.15)


def test_lorenz(example):
    height, from_balance = example("lorenz", 40)
    assert_allclose(height, from_balance, rtol=0.01)
    assert_allclose(height, 23.6, rtol=0.1)  # the mean height on the attractor


def test_magnet(example):
    ((plain, high),) = example("magnet", 4, dampings=[0.1])
    assert plain > 10
    assert high == pytest.approx(1, abs=0.1)


def test_kramers(example):
    assert_allclose(example("kramers", 90, frictions=[1]), 1, rtol=0.08)


def test_receptor(example):
    assert_allclose(*example("receptor"), rtol=2e-3)


def test_molecular_motor(example):
    free, loaded = example("molecular_motor")
    assert free > 0 > loaded


def test_cell(example):
    assert_allclose(*example("cell"), rtol=0.02)


def test_morphogen(example):
    assert example("morphogen", 4) < 2e-3
