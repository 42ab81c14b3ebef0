"""Choosing frames and coordinates, and going from a model back to the molecule."""

import json
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import manifoldfp as mfp
from manifoldfp import md

from ..problems import ROOT, quietly
from ..simulations import in_two_wells, two_well_rate

RUNS, TOPOLOGY = ROOT / "data/alanine/run*.xtc", ROOT / "data/alanine/alanine.pdb"
FIRST = RUNS.with_name("run1.xtc")


def psi_of(path):
    return mdtraj.compute_psi(mdtraj.load(str(path)))[1][:, 0]


@pytest.mark.parametrize(("skip", "stride"), [(0, 3), (100, 1), (7, 3), (6, 4)])
def test_skip_and_stride_choose_the_same_frames_of_every_input(skip, stride, tmp_path):
    whole = md.read_dihedrals(FIRST, TOPOLOGY).frames
    np.savetxt(tmp_path / "a.dat", np.c_[np.arange(len(whole)), whole], header="time phi psi")
    np.save(tmp_path / "a.npy", whole)
    for samples in (
        md.read_dihedrals(FIRST, TOPOLOGY, skip=skip, stride=stride),
        md.read_coordinates(tmp_path / "a.dat", skip=skip, stride=stride),
        md.read_coordinates(tmp_path / "a.npy", skip=skip, stride=stride, dt=1),
    ):
        assert_allclose(samples.frames, whole[skip::stride], atol=1e-6)
        assert samples.dt == pytest.approx(stride)


def test_skip_is_for_the_start_of_a_simulation_and_not_for_a_gap(tmp_path):
    times = np.r_[0:50, 80:130, 0:50]
    np.savetxt(path := tmp_path / "a.dat", np.c_[times, np.sin(times)], header="time x")
    assert list(map(len, quietly(md.read_coordinates, path, skip=10).runs)) == [40, 50, 40]
    with pytest.raises(ValueError, match="leaves none"):
        md.read_coordinates(path, skip=500)


def test_columns_are_joined_by_their_times(tmp_path):
    times = np.arange(40) / 2
    head = '@ xaxis label "Time (ps)"\n@ yaxis label "Angle (degrees)"'
    np.savetxt(phi := tmp_path / "phi.xvg", np.c_[times, 9 * times], header=head, comments="")
    np.savetxt(other := tmp_path / "d.dat", np.c_[times, times**2][::2], header="time d")
    with pytest.warns(mfp.ManifoldWarning, match="20 times that all"):
        samples = md.read_coordinates(phi, join=other)
    assert_allclose(samples.frames, np.c_[np.radians(9 * times), times**2][::2])
    assert_allclose([samples.dt, *samples.period], [1, 2 * np.pi, 0])
    assert len(set(md.read_coordinates(phi, join=phi).names)) == 2
    np.savetxt(other, np.c_[times + 100, times], header="time d")
    with pytest.raises(ValueError, match="same times"):
        md.read_coordinates(phi, join=other)


def test_arrays_of_atoms(tmp_path):
    still = md.read_positions(FIRST, TOPOLOGY).frames.reshape(3000, -1, 3)
    assert_array_equal(md.Samples(still).frames, still.reshape(3000, -1))
    turns = Rotation.random(3000, random_state=0).as_matrix()
    np.save(path := tmp_path / "xyz.npy", still @ turns)
    with pytest.warns(mfp.ManifoldWarning, match="aligned"):
        samples = md.read_coordinates(path)
    assert samples.frames.var(axis=0).sum() == pytest.approx(still.var(axis=0).sum(), rel=0.1)
    runs = np.array(in_two_wells(3, runs=300, frames=20).runs)
    assert len(md.Samples(runs).runs) == 300


def test_side_chains_and_names_across_chains(tmp_path):
    topology = mdtraj.Topology()
    for letter in "AB":
        chain = topology.add_chain(letter)
        for number in (1, 2, 3):
            residue = topology.add_residue("SER", chain, number)
            for name in ("N", "CA", "C", "CB", "OG"):
                topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    frames = mdtraj.Trajectory(np.random.default_rng(0).random((3, 30, 3)), topology)
    frames.save(str(path := tmp_path / "dimer.pdb"))
    samples = md.read_dihedrals(path, path, angles="phi,psi,chi")
    assert len(set(samples.names)) == 4 + 4 + 6
    one = md.read_dihedrals(path, path, angles=["chi1_B_SER2"]).frames
    assert_allclose(one[:, 0], mdtraj.compute_chi1(mdtraj.load(str(path)))[1][:, 4])
    with pytest.raises(ValueError, match="has no chi2"):
        md.read_dihedrals(path, path, angles=["chi2"])


def test_tica_finds_the_slow_coordinate():
    mixed = in_two_wells(3, runs=100).transformed(lambda y: y @ [[1, 2, 0], [3, 1, 50], [1, 0, 90]])
    model = md.fit(md.tica(mixed, 1), diffusion="auto")
    assert mfp.spectrum(model.generator, 2).timescales[1] == pytest.approx(
        1 / two_well_rate(), rel=0.15
    )


def test_from_a_region_to_its_structures(tmp_path):
    samples = md.read_dihedrals(RUNS, TOPOLOGY, skip=5, stride=2)
    model = quietly(md.fit, samples)
    pairs = model.frames_in(lambda y: abs(y[:, 1]) < 1)
    assert len(pairs) == np.sum(abs(samples.frames[:, 1]) < 1)
    frames = np.array([samples.runs[run][frame] for run, frame in pairs])
    assert np.all(np.diff(model.density[model.assign(frames)]) <= 0)
    md.write_structures(path := tmp_path / "helix.pdb", model, pairs[:8])
    assert_allclose(psi_of(path), frames[:8, 1], atol=0.01)
    own = md.Samples(md.read_dihedrals(RUNS, TOPOLOGY).runs)
    md.write_structures(path, own, [(2, 77)], trajectories=RUNS, topology=TOPOLOGY)
    assert_allclose(psi_of(path), own.runs[2][77, 1], atol=0.01)
    with pytest.raises(ValueError, match="same times"):
        md.write_structures(
            path, md.Samples(samples.runs), pairs[:1], trajectories=RUNS, topology=TOPOLOGY
        )
    with pytest.raises(ValueError, match="no frame 9000"):
        md.write_structures(path, model, [(0, 9000)])


def test_the_commands_report_structures_and_model_agree(command):
    options = "--no-pictures", "--diffusion", "scalar", "--bootstrap", 5
    code, out, _ = command("md", RUNS, "--topology", TOPOLOGY, "--out", "md", *options)
    report = json.loads(Path("md/report.json").read_text("utf-8"))
    times = report["passage_times"]
    assert (code, report["time_unit"]) == (0, "ps")
    assert times["low"][0][1] < times["value"][0][1] < times["high"][0][1]
    assert f"{times['value'][0][1]:.4g}" in out
    assert {check["verdict"] for check in report["checks"].values()} == {"passed"}
    for regions in ((), ("--source", "basin == 0", "--target", "basin == 1")):
        rates = command("rates", "md/model.npz", *regions)[1]
        assert f"passage time {times['value'][0][1]:.6g}" in rates
        assert "times in ps" in rates
    for k, (_, psi) in enumerate(report["densest_at"]):
        assert_allclose(psi_of(f"md/basin-{k}.pdb"), psi, atol=0.4)
        assert np.cos(psi_of("md/transition-state.pdb") - psi).max() < 0.7
