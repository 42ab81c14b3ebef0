"""Imports point one way, and a user's mistakes are caught by mypy."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import manifoldfp as mfp

from .problems import ROOT

PACKAGE = Path(mfp.__file__).parent
# Each may import only from those after it. Those that share a place know nothing of each other.
ROOMS = {
    "_linalg": "eigen time hitting|poisson solvers "
    "corrected|direct|iterative|petsc|open_chain|relayed interface "
    "anderson|arnoldi|chains orthonormal",
    "_geometry": "mesh grids|solids surfaces networks meshes states tessellation boundary distance "
    "operators compartments face_vectors orientation|osculating|reconstruction "
    "regions|metrics|sites farthest fields|calculus cells transfer",
    "_io": "clouds|images|simulations|writers meshes tables",
    "_md": "structures checks|projection|reading estimation discretization|slow samples "
    "atoms|windows",
}


def imports():
    """(importer, imported) for all relative imports, as tuples of names below the package."""
    for path in PACKAGE.glob("_*/**/*.py"):
        here = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*here[: -node.level], *(node.module.split(".") if node.module else ()))
                yield from ((here, (*base, name.name)) for name in node.names)


def upward(pairs, order):
    rank = {name: k for k, place in enumerate(order) for name in place.split("|")}
    last = len(order)  # for the modules that every room shares
    return {(a, b) for a, b in pairs if a != b and b in rank and rank[b] <= rank.get(a, last)}


def test_packages_import_down_the_list_in_the_manual():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    order = re.findall(r"^\| `(_\w+)` \|", page, re.MULTILINE)
    assert set(order) == {path.parent.name for path in PACKAGE.glob("_*/__init__.py")}
    pairs = {(a[0], b[0]) for a, b in imports()}
    assert ("_analysis", "_linalg") in pairs
    assert upward(pairs, order) == set()
    assert upward(pairs, order[::-1])


@pytest.mark.parametrize("package", ROOMS)
def test_rooms_import_down_their_list(package):
    order = ROOMS[package].split()
    rooms = {path.parent.name for path in (PACKAGE / package).glob("*/__init__.py")}
    assert rooms <= set("|".join(order).split("|"))
    pairs = {(a[1], b[1]) for a, b in imports() if a[0] == b[0] == package}
    assert upward(pairs, order) == set()


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions, and those for annotations, count too."""
    modules = {path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    needs = {module: set() for module in modules}
    for importer, name in imports():
        needs[importer] |= {name, name[:-1]} & modules
    assert len(list(TopologicalSorter(needs).static_order())) > 100


def test_only_the_choice_of_solver_knows_the_back_ends():
    back_ends = ("_linalg", "direct"), ("_linalg", "iterative")
    importers = {a for a, b in imports() if b[:2] in back_ends and a[:2] != b[:2]}
    assert importers == {("_linalg", "solvers")}


PROGRAM = """
from pathlib import Path
import numpy as np
import manifoldfp as mfp

cells = mfp.tessellate_mesh(*mfp.shapes.sphere(2))
mfp.tessellate_mesh(Path("part.obj"), sites=[1, 2])
mfp.tessellate_points([[0.0, 1.0]], period=[1.0, None], bounds=[None, (0, 1)])
mfp.tessellate_grid([(0, 1), (0, 2)], (3, 4), periodic=[True, False])
q = mfp.assemble(cells, diffusion=0.1, potential=lambda y: y[:, 2], drift=[0.2, 0, 0])
mfp.committor(q, lambda y: y[:, 0] < 0, np.arange(3), solver="direct")
mfp.plot(cells, mfp.evolve(q, "start", [0, 1.5])[-1], style="points", contours=5)
total: float = mfp.entropy_production(q)
mfp.md.fit(mfp.md.read_coordinates(["a", "b"], ["phi", 2]), diffusion="varying").diffusion * 2
mfp.assemble(cells, scheme="central")  # wrong
mfp.stationary(q, solver="lu")  # wrong
mfp.evolve(q, 1.0, [1], method="explicit")  # wrong
mfp.assemble(cells, potential={"x": 1})  # wrong
mfp.assemble(cells, drift=lambda x, y: x)  # wrong
mfp.committor(q, 0.5, [1])  # wrong
mfp.plot(cells, style="wires")  # wrong
mfp.stationary(cells)  # wrong
"""


def test_mypy_finds_a_users_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    words = ["--follow-imports=silent", "--config-file", ROOT / "pyproject.toml"]
    run = subprocess.run(
        [sys.executable, "-m", "mypy", *words, tmp_path / "program.py"],
        capture_output=True, text=True, cwd=ROOT,
    )  # fmt: skip
    found = {int(line) for line in re.findall(r"program\.py:(\d+): error", run.stdout)}
    wrong = {k for k, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
    assert found == wrong, run.stdout + run.stderr
