import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

import manifoldfp as mfp
from manifoldfp import md
from manifoldfp._analysis.mode_search import ModeSearch

from ..problems import ROOT, SHARED, quietly

ALANINE, REAL = ROOT / "data" / "alanine", SHARED / "md"
KT = md.thermal_energy(300)
HEADER = "#! FIELDS time phi d metad.bias\n#! SET min_phi -pi\n#! SET max_phi pi\n"


def rows(times):
    return "".join(f" {t:.6f} {np.sin(t):.6f} {t + 1:.6f} {2 * t:.6f}\n" for t in times)


@pytest.fixture
def written(tmp_path):
    def write(text, name="COLVAR"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_colvar_fields_periods_and_bias(written):
    path = written(HEADER + rows(np.arange(5) / 2))
    with pytest.warns(mfp.ManifoldWarning, match="looks like a bias"):
        plain = md.read_coordinates(path, ["d", "phi"])
    assert (plain.names, plain.dt, plain.time_unit) == (("d", "phi"), 0.5, "ps")
    assert_allclose(plain.period, [0, 2 * np.pi])
    assert plain.log_weights is None
    biased = md.read_coordinates(path, ["phi"], bias="metad.bias", kT=2)
    assert_allclose(biased.log_weights[0], np.arange(5) / 2)


def test_columns_of_several_files_are_matched_by_name(written):
    first = written("a,b\n0.1,5.5\n0.3,6.5\n", "first.csv")
    swapped = written("b,a\n7.5,0.2\n8.5,0.4\n", "swapped.csv")
    assert_array_equal(md.read_coordinates([first, swapped]).frames[:, 0], [0.1, 0.3, 0.2, 0.4])
    other = written("a,c\n0.1,5.5\n0.3,6.5\n", "other.csv")
    with pytest.warns(mfp.ManifoldWarning, match="took its a, c for the earlier a, b"):
        md.read_coordinates([first, other])
    short = written("a\n0.2\n0.4\n", "short.csv")
    with pytest.raises(ValueError, match=r"short\.csv.*coordinates a, but earlier data has a, b"):
        md.read_coordinates([first, short])
    assert md.read_coordinates([first, short], ["a"]).frames.shape == (4, 1)


@pytest.mark.parametrize("period", [[360, 180], [2 * np.pi, np.pi]])
def test_the_period_of_angles_in_degrees(written, period):
    path = written("a,b\n10.5,20.5\n-170.5,80.5\n", "angles.csv")
    samples = md.read_coordinates([path, path], degrees=True, period=period)
    assert_allclose(samples.period, [2 * np.pi, np.pi])


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        (rows(range(4)) + HEADER + rows(range(4, 8)), [range(8)]),
        (rows(range(6)) + HEADER + rows(range(3, 8)), [range(8)]),
        (rows(range(4)) + HEADER + rows(range(5)), [range(4), range(5)]),
        (rows([0, 1, 2, 3, 9, 10, 11]), [range(4), range(9, 12)]),
        (rows(range(5))[:-4], [range(4)]),
        (rows(range(5))[:-15] + "\n" + HEADER + rows(range(4, 7)), [range(7)]),
    ],
    ids=["restart", "overlap", "second run", "gap", "cut off", "cut off, then restart"],
)
def test_colvar_restarts(written, text, runs):
    samples = quietly(md.read_coordinates, written(HEADER + text), ["d"])
    assert [(run[:, 0] - 1).tolist() for run in samples.runs] == [list(run) for run in runs]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER, {"columns": ["phi"]}, "no rows"),
        (HEADER + rows(range(3)), {}, "choose its coordinates"),
        (HEADER + rows(range(3)), {"columns": ["psi"]}, "psi"),
        (HEADER + rows(range(3)), {"columns": ["phi"], "bias": "metad.bias"}, "kT"),
        (HEADER + rows([0]) + "1 nan 2 3\n" + rows([2]), {"columns": ["phi"]}, "line 5"),
        (HEADER + rows([0, 1]) + "2 0\n" + rows([3, 4]), {"columns": ["d"]}, "line 6"),
    ],
)
def test_bad_colvars(written, text, options, message):
    with pytest.raises(ValueError, match=message):
        md.read_coordinates(written(text), **options)


def test_xvg(written):
    head = '# gmx\n@ xaxis label "Time (ns)"\n@ yaxis label "Angle (degrees)"\n@ s0 legend "chi"\n'
    samples = md.read_coordinates(written(head + "0 90\n0.1 -180\n", "a.xvg"))
    assert (samples.names, samples.dt, samples.time_unit) == (("chi",), 0.1, "ns")
    assert_allclose(samples.frames[:, 0], [np.pi / 2, -np.pi])


def test_a_ramachandran_xvg_has_a_run_for_each_residue(written):
    head = '@ xaxis label "Phi"\n@ yaxis label "Psi"\n'
    samples = md.read_coordinates(written(head + "90 0 ALA-2\n0 45 GLY-3\n" * 3, "rama.xvg"))
    assert_allclose(samples.runs, np.radians([[[90, 0]] * 3, [[0, 45]] * 3]))


def test_tables_and_arrays_agree(written, tmp_path):
    frames = np.random.default_rng(0).normal(size=(30, 2))
    np.save(tmp_path / "a.npy", frames)
    np.savez(tmp_path / "a.npz", frames=frames)
    np.savetxt(tmp_path / "a.csv", frames, delimiter=",", header="u,v")
    samples = md.read_coordinates([tmp_path / f"a.{kind}" for kind in ("npy", "npz", "csv")])
    assert_array_equal(samples.runs, [frames] * 3)
    assert samples.time_unit == "frames"


@pytest.mark.parametrize("shape", [(7,), (6, 5), (4, 3, 5)])
def test_free_energy_grids(written, shape):
    names, energies = "abc"[: len(shape)], np.random.default_rng(0).random(shape)
    energies.flat[2] = np.inf
    axes = [np.linspace(-np.pi, np.pi, shape[0], endpoint=False), *map(np.arange, shape[1:])]
    text = f"#! FIELDS {' '.join(names)} file.free der_a\n"
    for name, axis in zip(names, axes, strict=True):
        low, high, wraps = ("-pi", "pi", "true") if name == "a" else (0, axis[-1], "false")
        text += f"#! SET min_{name} {low}\n#! SET max_{name} {high}\n"
        text += f"#! SET nbins_{name} {len(axis)}\n#! SET periodic_{name} {wraps}\n"
    grid = np.meshgrid(*axes, indexing="ij")
    table = np.column_stack([x.ravel("F") for x in (*grid, energies, np.zeros(shape))])
    lines = [" ".join(map(str, row)) + "\n" for row in table]
    cells, potential = md.read_free_energy(written(text + "".join(lines)), 2.0)
    finite = np.isfinite(energies)
    assert_allclose(potential, (energies[finite] - energies.min()) / 2)
    assert_allclose(cells.points, np.stack(grid, -1)[finite], atol=1e-12)
    assert_allclose(cells.period, [2 * np.pi, 0, 0][: len(shape)])
    with pytest.raises(ValueError, match="truncated"):
        md.read_free_energy(written(text + "".join(lines[:-2])), 2.0)


def test_trajectory_features_match_mdtraj():
    import mdtraj

    files = ALANINE / "run1.xtc", ALANINE / "alanine.pdb"
    whole = mdtraj.load(files[0], top=files[1])[::10]
    angles = md.read_dihedrals(*files, stride=10)
    assert (angles.dt, angles.names) == (10, ("phi", "psi"))
    assert_allclose(angles.frames[:, 1:], mdtraj.compute_psi(whole)[1], atol=1e-5)
    distances = md.read_distances(*files, atoms=[[0, 9]], stride=10).frames
    assert_allclose(distances, mdtraj.compute_distances(whole, [[0, 9]]), atol=1e-5)
    reference = mdtraj.load(files[1])
    offsets = md.read_positions(*files, stride=10).frames.reshape(len(whole), -1, 3)
    offsets -= reference.xyz[0] - reference.xyz[0].mean(axis=0)
    assert_allclose(
        np.sqrt(3 * (offsets**2).mean((1, 2))), mdtraj.rmsd(whole, reference), atol=1e-3
    )


def test_md_command(command, tmp_path):
    code, out, err = command("md", ALANINE / "run*.xtc", "--topology", ALANINE / "alanine.pdb")
    assert (code, err) == (0, [])
    printed = float(out.split("Timescales (ps): ")[1].split(",")[0])
    saved = mfp.spectrum(mfp.load("manifoldfp-md/model.npz"), 2).timescales[1]
    assert printed == pytest.approx(saved, rel=1e-3)
    assert saved == pytest.approx(28, rel=0.1)
    assert "passage times (ps)" in out
    assert all(
        imread(f"manifoldfp-md/{name}.png").std() > 0.05 for name in ("free-energy", "torus")
    )


def test_the_md_command_searches_its_models_spectrum_once(command, monkeypatch):
    searched, search = [], ModeSearch.modes

    def counted_search(self):
        searched.append(self.process)
        return search(self)

    monkeypatch.setattr(ModeSearch, "modes", counted_search)
    words = ALANINE / "run1.xtc", "--topology", ALANINE / "alanine.pdb", "--no-pictures"
    assert command("md", *words)[0] == 0
    assert searched.count(searched[0]) == 1  # the others are refits at longer lags


def test_md_command_gives_no_times_for_a_biased_run(command, written, tmp_path):
    x = np.random.default_rng(0).uniform(-2, 2, 20_000)
    table = np.c_[np.arange(len(x)), x, x, -2 * (4 * (x**2 - 1) ** 2 + (x > 0))]
    path = written(HEADER + "".join(" ".join(map(str, row)) + "\n" for row in table))
    options = "--columns", "d", "--bias", "metad.bias", "--no-pictures"
    assert "--temperature" in command("md", path, *options)[2][0]
    code, out, err = command("md", path, *options, "--kT", 2, "--bootstrap", 20, "--lag", 3)
    assert code == 0
    assert any("--lag had no effect" in line for line in err)
    assert float(out.split("densest at\n")[1].splitlines()[1].split()[2]) == pytest.approx(
        2, abs=0.15
    )
    assert "No times" in out
    assert {file.name for file in (tmp_path / "manifoldfp-md").iterdir()} == {
        "cells.csv",
        "frames.csv",
        "report.json",
    }


def free_energy_difference(cells, density):
    right = cells.points[:, 0] > 0
    masses = density * cells.volumes
    return KT * np.log(masses[~right].sum() / masses[right].sum())


@pytest.mark.realdata
class TestRealFiles:
    runs = REAL / "ala2_msmb_100runs" / "*.xtc", REAL / "ala2_msmb_100runs" / "native.pdb"

    @pytest.mark.slow
    def test_timescales_from_dihedrals(self):
        samples = md.read_dihedrals(*self.runs)
        for lag in (2, 5):
            times = mfp.spectrum(md.fit(samples, lag=lag).generator, 3).timescales[1:]
            assert_allclose(times, [21.4, 10.5], rtol=0.15)

    @pytest.mark.slow
    def test_timescale_through_a_diffusion_map(self):
        embedded = md.read_positions(*self.runs).transformed(mfp.DiffusionMap().fit_transform)
        for form in (None, "varying"):
            q = quietly(md.fit, embedded, diffusion=form).generator
            assert mfp.spectrum(q, 2).timescales[1] == pytest.approx(21.4, rel=0.3)

    @pytest.mark.parametrize("columns", [["phi"], ["phi", "psi"]])
    def test_reweighting(self, columns):
        path = REAL / "ala2_opes_phi.COLVAR"
        model = md.fit(md.read_coordinates(path, columns, bias="opes.bias", kT=KT), diffusion=1.0)
        assert free_energy_difference(model.cells, model.density) == pytest.approx(8.66, abs=0.05)

    def test_reference_free_energy(self):
        cells, potential = md.read_free_energy(REAL / "ala2_ref_fes2D.dat", KT)
        q = mfp.assemble(cells, potential=potential)
        assert free_energy_difference(cells, mfp.stationary(q)) == pytest.approx(9.036, abs=0.002)
        rates = -mfp.spectrum(q, 4).eigenvalues[1:].real
        assert_allclose(rates, [6.702e-5, 0.3522, 4.316], rtol=3e-4)

    def test_unconnected_runs(self):
        with pytest.raises(ValueError, match="never connects"):
            md.fit(md.read_coordinates(REAL / "ala2_unbiased_?.COLVAR", ["phi", "psi"]))

    def test_degrees_are_noticed(self):
        with pytest.warns(mfp.ManifoldWarning, match="degrees"):
            md.read_coordinates(REAL / "ala2_pt_302K.psi")
        assert np.abs(md.read_coordinates(REAL / "protein_rama.xvg").frames).max() <= np.pi
