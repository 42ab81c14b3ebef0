"""Files as the programs write them, where the times or the units are easy to misread."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp
from manifoldfp import md
from manifoldfp._md.reading.clock import continuous_pieces

from ..problems import quietly

WALK = np.random.default_rng(0).normal(0, 0.1, 600).cumsum().round(4)


@pytest.fixture
def file(tmp_path):
    def write(name, header, *columns, formats="%.10g"):
        np.savetxt(tmp_path / name, np.column_stack(columns), formats, header=header, comments="")
        return tmp_path / name

    return write


@pytest.mark.parametrize("step", [0.2, 0.5, 0.9, 1.5])
def test_times_rounded_to_six_digits(file, step):
    times = 1e5 + step * np.arange(600)
    path = file("a.xvg", '@ xaxis label "Time (ps)"', times, WALK, formats="%g")
    samples = md.read_coordinates(path)
    assert samples.dt == step
    assert_array_equal(samples.runs, [WALK[:, None]])


def test_times_in_single_precision():
    times = (5e6 + 0.2 * np.arange(600)).astype(np.float32).astype(float)
    (rows,), dt = continuous_pieces(times, WALK, notes := [])
    assert (len(rows), dt, notes) == (600, 0.2, [])


def test_interleaved_walkers(file):
    walkers = WALK.reshape(3, 200) + np.array([[0], [5], [9]])
    path = file("COLVAR", "#! FIELDS time x", np.arange(600) // 3 * 0.02, walkers.T.ravel())
    with pytest.warns(mfp.ManifoldWarning, match="walkers"):
        assert_allclose(np.squeeze(md.read_coordinates(path, "x").runs), walkers, atol=1e-9)


@given(
    st.lists(st.tuples(st.sampled_from([1, 2, 3, 10]), st.integers(4, 60)), min_size=1, max_size=4)
)
def test_whatever_the_spacings_no_frame_is_lost_and_every_run_is_even(stretches):
    times = 0.1 * np.concatenate([np.full(count, step) for step, count in stretches]).cumsum()
    runs, dt = continuous_pieces(times, times, [])
    assert_array_equal(np.sort(np.concatenate(runs)), np.arange(len(times)))
    assert_allclose(np.concatenate([np.diff(times[rows]) for rows in runs]), dt)


def test_colvars_with_a_vector_a_restart_and_gzip(tmp_path):
    rows = [f"{100 * k} {x} ( {x + 1} , 2.5 , {-x} )\n" for k, x in enumerate(WALK)]
    text = "".join(["# step  x  r\n", *rows[:400], "# step  x  r\n", *rows[300:]])
    (tmp_path / "a.colvars.traj.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.warns(mfp.ManifoldWarning, match="100 frames that a restart replaced"):
        samples = md.read_coordinates(tmp_path / "a.colvars.traj.gz")
    assert (samples.names, samples.dt) == (("x", "r_1", "r_2", "r_3"), None)
    assert_array_equal(samples.runs[0][:, [0, 3]], np.c_[WALK, -WALK])
    (tmp_path / "cut.gz").write_bytes(gzip.compress(text.encode())[:-20])
    with pytest.raises(ValueError, match="truncated"):
        md.read_coordinates(tmp_path / "cut.gz")


def test_cpptraj(file):
    samples = md.read_coordinates(file("a.dat", "#Frame phi psi", np.arange(1, 601), WALK, -WALK))
    assert (samples.names, len(samples)) == (("phi", "psi"), 600)


def test_xvg_sets_and_mixed_units(file, tmp_path):
    sets = ["".join(f"{k} {x}\n" for k, x in enumerate(values)) + "&\n" for values in (WALK, -WALK)]
    head = '@ xaxis label "Time (ps)"\n@ s0 legend "a"\n@ s1 legend "b"\n'
    (tmp_path / "sets.xvg").write_text(head + "".join(sets))
    assert_array_equal(md.read_coordinates(tmp_path / "sets.xvg", "b").frames[:, 0], -WALK)
    path = file(
        "pullx.xvg", head + '@ yaxis label "Position (nm, deg)"', np.arange(600), WALK, 60 + WALK
    )
    with pytest.warns(mfp.ManifoldWarning, match="mixes nm and degrees"):
        assert_array_equal(md.read_coordinates(path).frames[:, 0], WALK)


def test_biases_that_would_mislead(file):
    times = np.arange(600.0)
    with pytest.raises(ValueError, match="HILLS file"):
        md.read_coordinates(
            file("HILLS", "#! FIELDS time x sigma_x height biasf", times, *[WALK] * 4), "x"
        )
    with pytest.raises(ValueError, match="holds a bias"):
        md.read_free_energy(file("grid", "#! FIELDS x metad.bias der_x", times, WALK, WALK), 1)
    windows = [
        file(f"w{k}", "#! FIELDS time x restraint.bias", times, WALK + centre, 30 * WALK**2)
        for k, centre in enumerate([0, 0, 1])
    ]
    with pytest.warns(mfp.ManifoldWarning, match=r"restraint\.bias looks like a bias"):
        md.read_coordinates(windows[0], "x")
    md.read_coordinates(windows[:2], "x", bias="restraint.bias", kT=1)
    with pytest.raises(ValueError, match="umbrella sampling"):
        md.read_coordinates(windows, "x", bias="restraint.bias", kT=1)


def test_grids_of_colvars_and_with_errors(file):
    x = np.arange(-175, 180, 10)
    energy = 1 + np.cos(np.radians(x - 5))
    cells, found = md.read_free_energy(file("a.pmf", "# 1\n# -180 10 36 1\n", x, energy), 1)
    assert_allclose(cells.period, 360)
    assert_allclose(found, energy, atol=1e-9)
    plain = file("b.pmf", "# x F error", x, energy, 0.1 * energy)
    with pytest.warns(mfp.ManifoldWarning, match="full turn"):
        cells, found = md.read_free_energy(plain, 1)
    assert (cells.dim, cells.period.any()) == (1, False)
    assert_allclose(found, energy, atol=1e-9)


@pytest.mark.parametrize("suffix", ["xtc", "gro"])
def test_ions_are_left_out_and_a_broken_molecule_is_mended(tmp_path, suffix):
    mdtraj = pytest.importorskip("mdtraj")
    topology = mdtraj.Topology()
    chain, rng = topology.add_chain(), np.random.default_rng(0)
    for name, element, count in (("BUT", "C", 4), ("NA", "Na", 1)):
        residue = topology.add_residue(name, chain)
        for k in range(count):
            topology.add_atom(
                element.upper() + str(k) * (count > 1),
                mdtraj.element.get_by_symbol(element),
                residue,
            )
    shape = np.array([[0, 0, 0], [0.15, 0, 0], [0.15, 0.15, 0], [0.15, 0.15, 0.15], [1, 1, 1]])
    places = shape + rng.uniform(0, 3, (80, 1, 3))
    places[:, 4] = rng.uniform(0, 3, (80, 3))
    box = np.full((80, 3), 3.0), np.full((80, 3), 90.0)
    frames = mdtraj.Trajectory(places % 3, topology, 0.5 * np.arange(80), *box)
    frames.save(path := str(tmp_path / f"run.{suffix}"))
    frames[0].save(str(tmp_path / "top.pdb"))
    samples = quietly(md.read_positions, path, tmp_path / "top.pdb")
    assert (samples.frames.shape, samples.dt) == ((80, 12), 0.5)
    assert samples.frames.std(axis=0).max() < 2e-3


def test_cores_are_not_put_on_an_empty_plateau(file, command):
    x = np.linspace(-3.6, 3.6, 145)
    path = file(
        "fes.dat", "#! FIELDS x file.free", x, np.minimum(3 * (x**2 - 1) ** 2 + 0.75 * x, 15)
    )
    out = command("md", path, "--grid", "--kT=1", "--diffusion=1", "--basins=2", "--no-pictures")[1]
    there, back = (row.split() for row in out.split("to 1\n")[1].splitlines()[:2])
    assert 1 / (1 / float(there[2]) + 1 / float(back[1])) == pytest.approx(3.44, rel=0.1)
