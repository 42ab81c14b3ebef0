"""Wall-clock times of whole commands. A first run starts with no compiled kernel."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DATA = Path(__file__).resolve().parent.parent / "data"
CLOUD = """
import numpy as np, manifoldfp as mfp
points = np.random.default_rng(0).normal(size=(30_000, 3))
cells = mfp.tessellate_points(points / np.linalg.norm(points, axis=1, keepdims=True))
mfp.stationary(mfp.assemble(cells, drift=[1, 0, 0]))
"""
COMMANDS = {
    "import": ["-c", "import manifoldfp"],
    "solve a mesh": ["-m", "manifoldfp", "solve", DATA / "torus.obj", "--potential", "z"],
    "solve a cloud": ["-m", "manifoldfp", "solve", DATA / "sphere.obj", "--points"],
    "demo": ["-m", "manifoldfp", "demo"],
    "30,000 points": ["-c", CLOUD],
}


def seconds(words, folder):
    settings = os.environ | {"NUMBA_CACHE_DIR": folder}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *words], cwd=folder, env=settings, capture_output=True, check=True
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    for name, words in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            first, later = seconds(words, folder), seconds(words, folder)
        print(f"{name:16} first {first:6.2f} s, later {later:6.2f} s", flush=True)
