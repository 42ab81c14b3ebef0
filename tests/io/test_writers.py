"""A writer that cannot finish says so in one line, and leaves nothing."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
import pyvista
from numpy.testing import assert_allclose

import manifoldfp as mfp
from manifoldfp._io.writers.csv import write_csv
from manifoldfp._io.writers.json import write_json
from manifoldfp._io.writers.vtk import write_vtk

resource = pytest.importorskip("resource", reason="it limits a file's size as POSIX does")


@contextmanager
def little_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def write(path):
    cells = mfp.tessellate_mesh(*mfp.shapes.sphere(3))
    if path.suffix.startswith(".vt"):
        write_vtk(path, mfp.to_pyvista(cells, z=cells.points[:, 2]))
    elif path.suffix in (".csv", ".json"):
        (write_csv if path.suffix == ".csv" else write_json)(path, {"volume": cells.volumes})
    elif path.suffix == ".npz":
        mfp.save(path, mfp.assemble(cells))
    elif path.suffix == ".html":
        mfp.view(cells, path=path)
    elif path.suffix in (".png", ".pdf"):
        mfp.plot(mfp.tessellate_grid([(0, 1)], 9), lambda x: x[:, 0], screenshot=path)
    else:
        samples = mfp.md.read_dihedrals(*mfp.md.example_files(), stride=100)
        mfp.md.write_structures(path, samples, [(0, k) for k in range(len(samples.runs[0]))] * 5)


@pytest.mark.parametrize(
    "suffix", ["vtu", "vtp", "vtk", "csv", "json", "npz", "html", "png", "pdf", "pdb", "xtc", "dcd"]
)
def test_a_full_disk(suffix, tmp_path, capfd):
    write(path := tmp_path / f"a.{suffix}")
    before = path.read_bytes()
    with little_room(), pytest.raises(OSError, match=f"^cannot write .*a.{suffix} .*make room"):
        write(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
    assert capfd.readouterr() == ("", "")
    if suffix.startswith("vt"):
        found = pyvista.read(path)
        assert_allclose(found["z"], found.points[:, 2])


TERMINATED = """
import os, signal, sys, numpy as np
from manifoldfp._cli.main import main
from manifoldfp._io.writers.csv import write_csv
np.savetxt = lambda *_: os.kill(os.getpid(), signal.SIGTERM)
sys.exit(main(sys.argv[1:]) if sys.argv[1:] else write_csv("a.csv", {"x": [1]}))
"""


@pytest.mark.parametrize("as_command", [False, True])
def test_sigterm(as_command, tmp_path):
    words = [sys.executable, "-c", TERMINATED] + ["solve", "--grid=9", "--out=a.csv"] * as_command
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    expected = (143, "manifoldfp: error: terminated\n") if as_command else (-signal.SIGTERM, "")
    assert (done.returncode, done.stderr) == expected
    assert not list(tmp_path.iterdir())
