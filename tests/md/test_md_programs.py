"""Simulation output and tables, as their programs write them."""

import struct

import mdtraj
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp
from manifoldfp import md
from manifoldfp._io.clouds.sources import load_cloud

from ..problems import ROOT

CASES = ROOT / "tests" / "md" / "cases"
RNG = np.random.default_rng


def noted(note, read, *arguments, **options):
    if note is None:
        return read(*arguments, **options)
    with pytest.warns(mfp.ManifoldWarning, match=note):
        return read(*arguments, **options)


@pytest.mark.parametrize("topology", ["rod.pdb", "rod.psf"])
def test_a_distance_within_a_molecule_does_not_wrap(topology):
    samples = md.read_distances(CASES / "rod.xtc", CASES / topology, atoms=[0, 11])
    assert_allclose(samples.frames, 4.18, atol=0.005)
    places = md.read_positions(CASES / "rod.xtc", CASES / topology).frames
    assert_allclose(np.linalg.norm(places[:, :3] - places[:, -3:], axis=1), 4.18, atol=0.005)


def test_a_distance_between_molecules_is_to_the_nearest_image(tmp_path):
    frames = mdtraj.load(CASES / "rod.xtc", top=CASES / "rod.pdb")
    frames.xyz[1:, 6:] += RNG(0).uniform(0, 6, (len(frames) - 1, 1, 3))  # it falls in two
    frames.save(tmp_path / "a.trr")
    pairs = [[0, 11], [5, 6], [0, 5]]
    samples = md.read_distances(tmp_path / "a.trr", CASES / "rod.pdb", atoms=pairs)
    assert_allclose(samples.frames, mdtraj.compute_distances(frames, pairs), atol=1e-5)


def dcd_header(interval, step):
    return struct.pack(
        "<i4s9if10i", 84, b"CORD", 50, 0, interval, 50, *[0] * 5, step, 1, *[0] * 8, 24
    )


def test_the_time_step_of_a_trajectory(tmp_path, capfd):
    def dt(path, **options):
        return md.read_distances(path, CASES / "rod.pdb", atoms=[0, 1], **options).dt

    assert dt(CASES / "rod_no_time.nc", stride=2) is None
    frames = mdtraj.load(CASES / "rod.xtc", top=CASES / "rod.pdb")
    frames.save(path := tmp_path / "a.dcd")
    assert dt(path) is None
    path.write_bytes(dcd_header(500, 0.002 / 0.04888821) + path.read_bytes()[88:])  # as NAMD does
    assert (dt(path), dt(path, stride=6, skip=4), dt(path, dt=3)) == (1, 6, 3)
    assert capfd.readouterr().out == ""


def test_runs_in_an_archive(tmp_path):
    a, b, path = *RNG(0).normal(size=(2, 50)), tmp_path / "a.npz"
    np.savez(path, a, b)
    assert noted("name them run_0", md.read_coordinates, path).frames.shape == (50, 2)
    for runs, names in (
        ((), {"run_0": a, "run_1": b}),
        ((a, b[:20]), {}),
        ((np.c_[a, b],) * 2, {}),
    ):
        np.savez(path, *runs, **names)
        assert len(md.read_coordinates(path).runs) == 2
    np.savez(path, phi=a, psi=b)
    assert md.read_coordinates(path).names == ("phi", "psi")


def test_a_row_index_is_no_coordinate(tmp_path):
    assert md.read_coordinates(CASES / "pandas.csv").names == ("dist",)
    table, path = (
        pandas.DataFrame(RNG(0).normal(size=(30, 2)), columns=["a", "b"]),
        tmp_path / "a.csv",
    )
    in_r = '"a" "b"\n' + "".join(f'"{k + 1}" {a} {b}\n' for k, a, b in table.itertuples())
    for text in (
        table.to_csv(),
        table.reset_index().to_csv(index=False),
        in_r,
        in_r.replace(" ", ","),
    ):
        path.write_text(text)
        assert_allclose(md.read_coordinates(path).frames, table)
    table[table.a > 0].to_csv(path)
    assert_allclose(load_cloud(path).points, table[table.a > 0])


def test_marks_round_the_rows(tmp_path):
    points = load_cloud(CASES / "trailing_comma.xyz").points
    assert points.shape == (300, 3)
    assert_array_equal(load_cloud(CASES / "quoted_line_break.csv").points, points)
    for row in ("[{}, {}, {}],", "({} {} {})", "{}, {}, {};"):
        (path := tmp_path / "a.txt").write_text("".join(row.format(*x) + "\n" for x in points))
        assert_array_equal(load_cloud(path).points, points)
    path.write_text("".join("{} {} {:.2f}mm\n".format(*x) for x in points))
    assert "no plain number" in load_cloud(path).notes[0]


def test_headers_of_cpptraj_and_colvars(tmp_path):
    (path := tmp_path / "a.dat").write_text("#Frame :10@CA_:20@CA d1\n1 1 0.5\n2 0 0.7\n")
    assert md.read_coordinates(path).names == (":10@CA_:20@CA", "d1")
    assert noted("E_harmonic1.*bias", md.read_coordinates, CASES / "biased.colvars.traj").names == (
        "d",
    )
    path.write_text(
        "# step   running average   running stddev\n50 1.0e+00 4e-02\n60 1.2e+00 5e-02\n"
    )
    assert_allclose(noted("averages", md.read_coordinates, path).frames, [[1.0], [1.2]])


def test_tica_puts_an_alternating_signal_last():
    from scipy.signal import lfilter

    slow, quick = (
        lfilter([1], [1, -a], x)
        for a, x in zip((0.9, -0.97), RNG(0).normal(size=(2, 9000)), strict=True)
    )
    for lag in (None, 1, 2):
        found = md.tica(md.Samples([np.c_[slow + quick, quick]]), 1, lag=lag).frames[:, 0]
        assert abs(np.corrcoef(found, slow)[0, 1]) > 0.99


@pytest.fixture
def windows(tmp_path):
    """On the slope 3x, each with an energy, and again as GROMACS's forces."""
    centres, rng = np.linspace(0.1, 1, 4), RNG(0)
    for k, centre in enumerate(centres):
        x = rng.normal(centre - 3 / 30, 30**-0.5, 400)
        np.savetxt(tmp_path / f"w {k}.dat", np.c_[:400, x, rng.normal(-100, 5, 400)])
        head = '@ title "Pull force"\n@ xaxis label "Time (ps)"\n@ yaxis label "Force (kJ/mol/nm)"'
        np.savetxt(
            tmp_path / f"w {k}.xvg", np.c_[:400, 30 * (centre - x)], header=head, comments=""
        )

    def read(head, line):
        lines = (line.format(k=k, centre=centre) + "\n" for k, centre in enumerate(centres))
        (tmp_path / "list").write_text(head + "".join(lines))
        return md.read_umbrella(tmp_path / "list", kT=1)

    return read


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("", "w {k}.dat {centre} 30 1 300"),
        ("", "w {k}.dat {centre} 30 0 0"),
        ("file,centre,spring\n", '"w {k}.dat",{centre},30'),
        (",file,k,x0\n", "{k},w {k}.dat,30,{centre}"),
        ("centre;spring;file\n", "{centre};30;w {k}.dat"),
        ("", "w {k}.xvg {centre} 30"),
    ],
)
def test_lists_of_windows(head, line, windows):
    plain, other = windows("", '"w {k}.dat" {centre} 30'), windows(head, line)
    assert_allclose(other.frames, plain.frames, atol=1e-12)
    assert_allclose(other.log_weights, plain.log_weights, atol=1e-6)


def test_windows_at_several_temperatures_are_refused(windows):
    with pytest.raises(ValueError, match="several temperatures"):
        windows("", "w {k}.dat {centre} 30 1 3{k}0")


@pytest.mark.parametrize(
    ("name", "count", "note"),
    [
        ("fes_part_of_a_period.dat", 21, "part of its period"),
        ("periodic_pmf.dat", 100, "full turn"),
        ("wham2d_masked.dat", 88, None),
        ("fes_rounded.dat", 50, None),
        ("fes_unvisited.dat", 215, None),
        ("fes_swapped.csv", 21, None),
    ],
)
def test_grids(name, count, note):
    cells, potential = noted(note, md.read_free_energy, CASES / name, 0.596)
    assert (len(cells), cells.period.any(), potential.max() < 100) == (count, False, True)


def test_the_period_and_the_layout_of_a_grid(command, tmp_path):
    words = ["--grid", "--kT", "1", "--diffusion", "1", "--period", "6.2831853", "--no-pictures"]
    assert command("md", CASES / "periodic_pmf.dat", *words)[0] == 0
    slowest = mfp.spectrum(mfp.load("manifoldfp-md/model.npz"), 2).timescales[1]
    assert_allclose(slowest, 10.30, rtol=0.003)
    with pytest.raises(ValueError, match="matrix of 11 × 21"):
        md.read_free_energy(CASES / "fes_matrix.dat", 1)
    rows = np.c_[np.indices((4, 5)).reshape(2, -1).T / 2, RNG(0).random(20)]
    pandas.DataFrame(rows, columns=["a", "b", "value"]).to_csv(path := tmp_path / "a.csv")
    assert_allclose(md.read_free_energy(path, 1)[1], rows[:, 2] - rows[:, 2].min())
    np.savetxt(path, rows[:-2])
    noted("cut short", md.read_free_energy, path, 1)


def test_the_kernels_of_opes_are_a_density(tmp_path):
    def gap(path):
        cells, potential = md.read_hills(path, 2.5)
        left, right = np.bincount(cells.points[:, 0] > 0, np.exp(-potential / tempering))
        return np.log(left / right)

    tempering = 1
    assert_allclose(gap(CASES / "KERNELS"), 2, atol=1e-3)
    tempering, text = 10, (CASES / "KERNELS").read_text()
    (path := tmp_path / "KERNELS").write_text(text.replace("METAD_", "METAD_EXPLORE_"))
    assert_allclose(gap(path), 2, atol=1e-3)
    path.write_text(text.replace("#! SET bias", "#! SET epsilon 1e-4\n#! SET bias"))
    noted("only a lower bound", md.read_hills, path, 2.5)


def test_the_bias_is_level_outside_an_interval(tmp_path):
    centres = RNG(0).normal(1.4, 0.4, 60)
    head = "#! FIELDS time d sigma_d height\n#! SET lower_int 1\n#! SET upper_int 2"
    np.savetxt(
        path := tmp_path / "HILLS", np.c_[:60, centres, [[0.1, 1]] * 60], header=head, comments=""
    )
    cells, potential = md.read_hills(path, 1)
    bias = np.exp(-((np.clip(cells.points, 1, 2) - centres) ** 2) / 0.02).sum(axis=1)
    assert_allclose(potential, bias.max() - bias, atol=0.02)


@pytest.mark.parametrize(("factor", "written_width"), [(np.inf, 12), (6, 12), (6, 24)])
def test_the_hills_of_colvars(factor, written_width, tmp_path):
    def bias(x, count):
        arms = (x[..., None] - centres[:count] + 180) % 360 - 180
        return np.exp(-(arms**2) / (2 * 12**2)) @ heights[:count]

    centres, heights = (RNG(0).vonmises(3, 1, 300) * 180 / np.pi), np.zeros(300)
    for k in range(300):
        heights[k] = 0.5 * np.exp(-bias(centres[k], k) / (2.5 * (factor - 1)))
    rows = np.c_[100 * np.arange(300), centres, np.full(300, written_width), heights]
    np.savetxt(path := tmp_path / "a.colvars.metadynamics1.hills.traj", rows)
    cells, potential = md.read_hills(path, 2.5, period=360)
    exact = -bias(cells.points[:, 0], 300) / 2.5 / (1 - 1 / factor)
    assert_allclose(potential, exact - exact.min(), atol=1e-3)
    with pytest.raises(ValueError, match="read_hills"):
        md.read_coordinates(path)
