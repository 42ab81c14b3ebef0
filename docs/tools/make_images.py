"""Renew the manual's pictures: all, or those of the examples and tutorials that are named."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from pages import DOCS, TUTORIALS, run_page
from PIL import Image

SCRIPTS = {path.stem: [path] for path in sorted((DOCS.parent / "examples").glob("*.py"))}
SCRIPTS["demo"] = ["-m", "manifoldfp", "demo", "--plot", "demo.png"]
LESSONS = {path.stem: path for path in [*TUTORIALS, DOCS / "errors.md"]}


def make(name: str, folder: Path) -> list[str]:
    """The files that the manual shows."""
    if name in SCRIPTS:
        subprocess.run([sys.executable, *SCRIPTS[name]], cwd=folder, check=True)
        return [f"{name}.png"]
    list(run_page(LESSONS[name], folder))
    return re.findall(r"images/([\w-]+\.png)", LESSONS[name].read_text("utf-8"))


if __name__ == "__main__":
    for name in sys.argv[1:] or [*SCRIPTS, *LESSONS]:
        with tempfile.TemporaryDirectory() as folder:
            for file in make(name, Path(folder)):
                with Image.open(Path(folder) / file) as image:
                    image.thumbnail((1100, 760), Image.Resampling.LANCZOS)
                    image.convert("RGB").quantize(256).save(DOCS / "images" / file, optimize=True)
