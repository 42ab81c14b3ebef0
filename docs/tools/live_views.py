"""A Sphinx extension that puts the viewer into the site.

The comment `<!-- view: flow.html -->` stands for the file that the page's own code writes; and
`<!-- view: flow.html from pictures.md -->` for one from another page. Plain Markdown hides both.
"""

import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

from pages import DOCS, run_page
from sphinx.application import Sphinx

_MARK = re.compile(r"<!-- view: (\S+)(?: from (\S+))? -->")


@cache
def _write_views(page: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        list(run_page(page, Path(folder)))
        for view in Path(folder).glob("*.html"):
            shutil.copy(view, target)


def _embed(app: Sphinx, name: str, source: list[str]) -> None:
    def frame(mark: re.Match[str]) -> str:
        target = Path(app.outdir) / "views"
        _write_views(DOCS / (mark[2] or f"{name}.md"), target)
        if not (target / mark[1]).is_file():
            raise FileNotFoundError(f"{name}.md shows {mark[1]}, which no code writes")
        address = "../" * name.count("/") + f"views/{mark[1]}"
        return (
            f'<div class="live"><iframe src="{address}" title="A view in 3D" loading="lazy">'
            f"</iframe><p>Drag to turn it, and point at a cell to read its values. "
            f'<a href="{address}">Open it on its own.</a></p></div>'
        )

    source[0] = _MARK.sub(frame, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _embed)
