"""Start-up, memory caps, read-only installs and Ctrl-C, each in a process of its own."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

import manifoldfp as mfp
from manifoldfp._runtime import memory

from ..problems import ROOT

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")


def python(code, **options):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_light_work_loads_nothing_heavy():
    code = f"""
import sys, manifoldfp as mfp
print(sorted({{"numba", "scipy"}} & set(sys.modules)))
mfp.stationary(mfp.assemble(mfp.tessellate_mesh({str(ROOT / "data" / "sphere.obj")!r})))
print(sorted({{"vtkmodules", "pyvista", "sklearn", "matplotlib"}} & set(sys.modules)))
"""
    assert python(code).split() == ["[]", "[]"]


@linux
def test_jobs_too_large_for_a_memory_cap_are_refused():
    code = """
import resource, numpy as np, psutil, manifoldfp as mfp
solid = mfp.assemble(mfp.tessellate_grid([(0, 1)] * 3, 56), drift=lambda y: np.cross([0, 0, 1], y))
small = mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 95))
mfp.stationary(small), mfp.tessellate_points, mfp.DiffusionMap
cloud = np.random.default_rng(0).random((2_000_000, 3))
cap = psutil.Process().memory_info().vms + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for job in (
    lambda: mfp.tessellate_grid([(0, 1)] * 3, 300),
    lambda: mfp.tessellate_points(cloud, dim=3),
    lambda: mfp.stationary(solid, solver="direct"),
    lambda: mfp.spectrum(solid, 500),
    lambda: mfp.evolve(small, 1.0, np.linspace(0, 1, 10**5)),
    lambda: mfp.sample_paths(small, 0, np.linspace(0, 1, 10**4), walkers=10**5),
    lambda: mfp.transition_matrix(small, 1.0),
    lambda: mfp.DiffusionMap(n_neighbors=5000).fit(cloud),
    lambda: mfp.shapes.sphere(12),
    lambda: mfp.shapes.torus(10**4),
):
    try:
        job()
    except mfp.TooLargeError as error:
        print("GB of memory" in str(error))
"""
    assert python(code).split() == ["True"] * 10


def test_a_read_only_install(tmp_path):
    """Files stand where the caches would go, which stops even the superuser."""
    package = tmp_path / "manifoldfp"
    shutil.copytree(mfp.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *package.rglob("*/")]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    settings |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    code = """
import manifoldfp as mfp
print(mfp.__file__, mfp.sample_paths(mfp.Generator([[-1, 1], [0, 0]]), 0, [1e3])[0, 0])
"""
    assert python(code, cwd=tmp_path, env=settings).split() == [str(package / "__init__.py"), "1"]


def test_a_first_run_says_so_and_shares_out_the_compiling(tmp_path):
    code = f"""
from manifoldfp._cli.main import main
from manifoldfp._linalg.direct.fronts import eliminate_subtrees
main(["solve", {str(ROOT / "data" / "sphere.obj")!r}, "--drift", "-y, x, 0"])
print(len(eliminate_subtrees.stats.cache_hits), len(eliminate_subtrees.stats.cache_misses))
"""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    first, *_, density, counts = python(code, env=settings).splitlines()
    assert "compiling" in first
    assert density.startswith("Stationary density: 0.079")  # 1/4π
    assert counts == "1 0"


@linux
def test_ctrl_c_stops_work_that_would_never_end():
    code = """
import signal, threading, manifoldfp as mfp
signal.signal(signal.SIGINT, signal.default_int_handler)
q = mfp.Generator([[-1, 1], [1, -1]])
mfp.sample_paths(q, 0, [1.0])
threading.Timer(0.3, lambda: print("running", flush=True)).start()
try:
    mfp.sample_paths(q, 0, [1e11], walkers=4)
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "running\n"
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60)[0] == "stopped\n"
        finally:
            run.kill()


def test_a_change_to_an_inner_kernel_reaches_its_cached_callers(tmp_path):
    package = tmp_path / "manifoldfp"
    shutil.copytree(mfp.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    imports = "from ._runtime.compiled import inner_kernel, kernel\n"
    (package / "outer.py").write_text(
        imports + "from .inner import one\n@kernel\ndef call():\n    return one()\n"
    )
    code = "from manifoldfp.outer import call; print(call(), len(call.stats.cache_hits))"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value, printed in ((1, "1 0"), (1, "1 1"), (22, "22 0")):
        (package / "inner.py").write_text(f"{imports}@inner_kernel\ndef one(): return {value}\n")
        assert python(code, cwd=tmp_path, env=settings).strip() == printed


def test_a_grid_is_refused_only_at_the_step_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 100e6)
    q = mfp.assemble(mfp.tessellate_grid([(0, 1)] * 2, 600))
    assert q.Q.shape == (360_000, 360_000)
    with pytest.raises(mfp.TooLargeError, match="solving on 360,000 cells"):
        mfp.stationary(q)
