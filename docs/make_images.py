"""Run the demo and the examples (all, or those named), and keep small copies of their pictures."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
JOBS = {path.stem: [path] for path in sorted((DOCS.parent / "examples").glob("*.py"))}
JOBS["demo"] = ["-m", "manifoldfp", "demo", "--plot", "demo.png"]

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, *JOBS[name]], cwd=folder, check=True)
            with Image.open(Path(folder) / f"{name}.png") as image:
                image.thumbnail((1100, 760), Image.Resampling.LANCZOS)
                image.convert("RGB").quantize(256).save(
                    DOCS / "images" / f"{name}.png", optimize=True
                )
