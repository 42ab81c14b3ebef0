"""The site: `python -m sphinx -W docs build/site`."""

import re
import sys
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import manifoldfp

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS / "tools"))

project, release = "manifoldfp", manifoldfp.__version__
extensions = [
    "live_views",
    "mathml",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
]
exclude_patterns = ["tools"]
templates_path = ["tools/templates"]
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
# Some file systems could not tell it from the function's page.
autosummary_filename_map = {"manifoldfp.Spectrum": "manifoldfp.Spectrum-class"}

html_theme, html_title = "furo", f"manifoldfp {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["tools/static"], ["site.css"]
html_show_copyright = html_show_sourcelink = False
copybutton_exclude = ".linenos, .gp, .go"


def _front_page(app: Sphinx, name: str, source: list[str]) -> None:
    """It is the README, with its links seen from here, and then the menu."""
    if name == "index":
        app.env.note_dependency(readme := DOCS.parent / "README.md")
        text = re.sub(r"\]\((?!http|#|docs/)", "](../", readme.read_text("utf-8"))
        text = re.sub(r'<img src="(.*?)".*alt="(.*?)">', r"![\2](\1)", text)
        source[0] = text.replace("](docs/", "](") + source[0][source[0].index("\n```{toctree}") :]


def _plain_mathematics(
    app: Sphinx, kind: str, name: str, item: object, options: object, lines: list[str]
) -> None:
    """Docstrings are written for `help`: |C| is a volume, and Q_ij has a subscript."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            line = re.sub(r"(?<![\w`])(\w)_([ijkt0]{1,2})\b", r"\1\\ :sub:`\2`\\ ", line)
            lines[k] = line.replace("|", r"\|")


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
    app.connect("source-read", _front_page, priority=100)
    app.connect("autodoc-process-docstring", _plain_mathematics, priority=100)
