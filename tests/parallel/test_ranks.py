"""Real runs of mpiexec, on the loopback interface."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
import pyvista
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp._runtime.ranks import world

from ..problems import ROOT
from ..programs import program

PREFIX = Path(os.environ.get("MANIFOLDFP_PETSC", sys.prefix))
SETTINGS = {"UCX_TLS": "self,sm", "PYTHONPATH": str(ROOT)}
# Its NumPy may differ from ours, and so it must not share our compiled kernels.
CACHE = {"NUMBA_CACHE_DIR": str(PREFIX / "kernels")} if "MANIFOLDFP_PETSC" in os.environ else {}


@pytest.fixture
def mpiexec(tmp_path):
    launcher = program(str(PREFIX / "bin" / "mpiexec"))

    def run(ranks, *words):
        local = ["-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo"]
        return subprocess.run(
            [launcher, *local, "-n", str(ranks), PREFIX / "bin" / "python", *words],
            env=os.environ | SETTINGS | CACHE, cwd=tmp_path, capture_output=True, text=True,
            timeout=600,
        )  # fmt: skip

    return run


def test_answers_agree_with_elimination(mpiexec, tmp_path):
    for ranks in (1, 2, 4):  # one after another, so that only the first compiles
        run = mpiexec(ranks, Path(__file__).with_name("on_ranks.py"))
        assert (run.returncode, run.stdout) == (0, "done\n"), run.stderr[-3000:]
        grid = pyvista.read(tmp_path / "a.pvti")
        assert_allclose(grid["x"], grid.cell_centers().points[:, 0], atol=1e-6)
        assert len(list(tmp_path.iterdir())) == 2  # the older pieces are gone


def test_the_command(mpiexec, tmp_path):
    words = "-m", "manifoldfp", "solve", "--grid", "12,6", "--drift", "y, 1"
    run = mpiexec(4, *words, "--out", "a.pvti", "--json")
    exact = mfp.stationary(
        mfp.assemble(
            mfp.tessellate_grid([(0, 1)] * 2, (12, 6)), drift=lambda p: p[:, ::-1] * [1, 0] + [0, 1]
        )
    )
    assert (json.loads(run.stdout)["ranks"], run.stderr) == (4, "")
    assert_allclose(
        pyvista.read(tmp_path / "a.pvti")["density"].reshape(6, 12).T.ravel(), exact, rtol=1e-8
    )
    run = mpiexec(2, *words, "--out", "a.csv")
    assert (run.returncode, run.stdout.count("Stationary density")) == (0, 1)
    run = mpiexec(4, *words, "--potential", "log(0.9 - x)", "--out", "b.pvti")
    assert (run.returncode, run.stderr.count("manifoldfp: error"), "NaN" in run.stderr) == (
        1,
        1,
        True,
    )
    run = mpiexec(2, *words, "--out", "missing/a.csv")  # which only the first rank looks at
    assert run.returncode
    assert "no directory" in run.stderr
    assert not list(tmp_path.glob("b*"))


@pytest.mark.skipif(find_spec("petsc4py") is not None, reason="PETSc is installed")
def test_without_petsc_the_error_says_how_to_install_it():
    with pytest.raises(ImportError, match="micromamba create"):
        mfp.stationary(mfp.Generator([[-1, 1], [2, -2]]), solver="petsc")


def test_a_petsc_for_complex_numbers_is_refused(monkeypatch):
    complex_build = SimpleNamespace(PETSc=SimpleNamespace(ScalarType=complex))
    monkeypatch.setitem(sys.modules, "petsc4py", complex_build)
    monkeypatch.setitem(sys.modules, "mpi4py", SimpleNamespace(MPI=None))
    with pytest.raises(ImportError, match=r"complex numbers.*petsc=\*=real"):
        world.__wrapped__()
