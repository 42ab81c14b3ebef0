"""Umbrella sampling and metadynamics."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp import md


def energy(degrees):
    return 4 * np.cos(np.radians(2 * degrees)) + np.sin(np.radians(degrees))


def write_windows(folder, centres, spring=0.02):
    """Exact draws from each window, on a circle in degrees, at kT = 2.5."""
    rng, x = np.random.default_rng(0), np.linspace(-180, 180, 7200, endpoint=False)
    for k, centre in enumerate(centres):
        weights = np.exp(-energy(x) - spring / 2 * ((x - centre + 180) % 360 - 180) ** 2 / 2.5)
        drawn = rng.choice(x, 3000, p=weights / weights.sum())
        np.savetxt(folder / f"w{k}.dat", np.c_[np.arange(3000), drawn], "%.3f")
    lines = [f"w{k}.dat {centre} {spring}\n" for k, centre in enumerate(centres)]
    (folder / "list.txt").write_text("# file centre spring\n" + "".join(lines))
    return folder / "list.txt"


def test_windows_on_a_circle(tmp_path, command):
    path = write_windows(tmp_path, range(-180, 180, 20))
    samples = md.read_umbrella(path, kT=2.5, degrees=True)
    assert_allclose(samples.period, 2 * np.pi)
    model = md.fit(samples, diffusion=1.0, sites=60)
    errors = model.free_energy - energy(np.degrees(model.cells.points[:, 0]))
    assert errors.std() < 0.1
    code, out, _ = command("md", path, "--umbrella", "--degrees", "--kT", 2.5, "--no-pictures")
    x = np.linspace(0, 180, 1000)
    share = 1 / (1 + np.exp(-energy(x)).sum() / np.exp(-energy(-x)).sum())
    assert code == 0
    assert float(out.split("densest at")[1].split()[1]) == pytest.approx(share, abs=0.02)


def test_windows_that_do_not_meet_or_do_not_fit(tmp_path):
    path = write_windows(tmp_path, [-100, -80, 80, 100])
    with pytest.warns(mfp.ManifoldWarning, match="2 groups that hardly overlap"):
        md.read_umbrella(path, kT=2.5, degrees=True)
    path.write_text("w0.dat -100 65\n")  # a spring per radian²
    with pytest.warns(mfp.ManifoldWarning, match="units of the springs"):
        md.read_umbrella(path, kT=2.5, degrees=True)
    path.write_text("w0.dat -100 0.02\nw1.dat -80\n")
    with pytest.raises(ValueError, match="line 2"):
        md.read_umbrella(path, kT=2.5)


@pytest.mark.parametrize("kernel", ["gaussian", "stretched-gaussian"])
@pytest.mark.parametrize("shape", [None, (7, 5)])
def test_hills_against_their_plain_sum(tmp_path, kernel, shape, command):
    rng = np.random.default_rng(0)
    rows = np.c_[np.arange(90), rng.uniform(-3.14, 3.14, (90, 2)), rng.uniform(0.3, 1, (90, 4))]
    header = "#! FIELDS time phi d sigma_phi sigma_d height biasf\n#! SET multivariate false\n"
    header += f"#! SET kerneltype {kernel}\n#! SET min_phi -pi\n#! SET max_phi pi"
    for walker, part in enumerate(np.split(rows, 3)):
        np.savetxt(tmp_path / f"HILLS.{walker}", part, header=header, comments="")
    cells, potential = md.read_hills(tmp_path / "HILLS.*", 2.0, shape=shape)
    assert (cells.axes, tuple(cells.period)) == (("phi", "d"), (2 * np.pi, 0))
    arms = cells.points[:, None] - rows[:, 1:3]
    arms[..., 0] = (arms[..., 0] + np.pi) % (2 * np.pi) - np.pi
    bumps, end = np.exp(-((arms / rows[:, 3:5]) ** 2).sum(axis=2) / 2), np.exp(-6.25)
    bumps = (bumps > end) * (bumps if kernel == "gaussian" else (bumps - end) / (1 - end))
    assert_allclose(potential, ((bias := bumps @ rows[:, 5]).max() - bias) / 2, atol=1e-10)
    assert command("md", "HILLS.0", "HILLS.1", "--hills", "--kT", 1, "--no-pictures")[0] == 0


def test_the_weights_are_mbars(tmp_path):
    pymbar = pytest.importorskip("pymbar")
    centres = np.arange(-180, 180, 20)
    samples = md.read_umbrella(write_windows(tmp_path, centres), kT=2.5, degrees=True, stride=10)
    arms = (np.degrees(samples.frames.T) - centres[:, None] + 180) % 360 - 180
    energies = 0.02 / 2 * arms**2 / 2.5
    offsets = pymbar.MBAR(energies, np.full(len(centres), 300)).f_k
    theirs = -np.log(np.exp(offsets[:, None] - energies).sum(axis=0))
    assert np.ptp(np.concatenate(samples.log_weights) - theirs) < 1e-3


@pytest.mark.parametrize(
    ("factor", "options", "named"),
    [
        (0.5 * (180 / np.pi) ** 2, {"convention": "amber"}, "AMBER and CHARMM"),
        ((180 / np.pi) ** 2, {"convention": "gromacs"}, "gromacs"),
        (25.0, {"convention": "colvars", "width": 5.0}, "Colvars .* would be 5"),
    ],
)
def test_each_programs_springs(tmp_path, factor, options, named):
    path = write_windows(tmp_path, range(-180, 180, 20))
    right = md.read_umbrella(path, kT=2.5, degrees=True)
    path.write_text(path.read_text().replace(" 0.02\n", f" {0.02 * factor}\n"))
    with pytest.warns(mfp.ManifoldWarning) as doubts:
        md.read_umbrella(path, kT=2.5, degrees=True)
    assert re.search(named, str(doubts[0].message))
    found = md.read_umbrella(path, kT=2.5, degrees=True, **options)
    assert_allclose(found.log_weights, right.log_weights, atol=1e-3)


def test_one_wrong_centre_is_named(tmp_path):
    path = write_windows(tmp_path, range(-180, 180, 20))
    path.write_text(path.read_text().replace("w9.dat 0 ", "w9.dat 10 "))
    with pytest.warns(mfp.ManifoldWarning, match="histogram of w9.dat"):
        md.read_umbrella(path, kT=2.5, degrees=True)


def test_independent_frames_in_windows_give_no_diffusion(tmp_path):
    samples = md.read_umbrella(write_windows(tmp_path, range(-180, 180, 20)), kT=2.5, degrees=True)
    with pytest.raises(mfp.ConvergenceError, match="independent within their windows"):
        md.fit(samples, diffusion="auto")
