"""Run the code in the manual's pages: `python docs/tools/pages.py [PAGE…]` renews their outputs.

What a block prints, and every warning that it gives, stands after it in a block marked `output`.
For a shell block that is optional, unless it warns.
"""

import glob
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from manifoldfp._cli.main import main

DOCS = Path(__file__).resolve().parents[1]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *TUTORIALS]
BLOCK = re.compile(
    r"(?P<input>```(?P<language>python|sh)\n(?P<code>.*?)```\n)"
    r"(?:\n```output\n(?P<output>.*?)```\n)?",
    re.DOTALL,
)


def run_page(page: Path, folder: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each block, and the output that the page should show. Files are left in `folder`."""
    if page not in TUTORIALS:  # which must work without a checkout
        shutil.copytree(DOCS.parent / "data", folder / "data")
    names: dict[str, Any] = {}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        with chdir(folder):
            if block["language"] == "python":
                output = _run_python(block["code"], names)
            else:
                output = _run_commands(block["code"], block["output"] is not None)
        yield block, output


def _run_python(code: str, names: dict[str, Any]) -> str:
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always")
        # Python hides these from users, unless the page's own code is at fault.
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.filterwarnings("ignore", category=hidden, module="(?!__main__|manifoldfp)")
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        names["__name__"] = "__main__"
        exec(code, names)
    return printed.getvalue()


def _run_commands(code: str, whole: bool) -> str:
    printed = io.StringIO()
    for line in re.findall(r"^manifoldfp (.*)", code, re.MULTILINE):
        words = shlex.split(line, comments=True)
        with redirect_stdout(printed if whole else io.StringIO()), redirect_stderr(printed):
            status = main([x for word in words for x in sorted(glob.glob(word)) or [word]])
        if status:
            raise RuntimeError(f"manifoldfp {line} failed: {printed.getvalue()}")
    return re.sub(r"manifoldfp: compiling.*\n", "", printed.getvalue())


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = list(run_page(page, Path(folder)))
    text = page.read_text("utf-8")
    for block, output in reversed(found):
        shown = f"\n```output\n{output}```\n" if output else ""
        text = text[: block.start()] + block["input"] + shown + text[block.end() :]
    partial = page.with_suffix(".partial")
    partial.write_text(text, "utf-8")
    partial.replace(page)


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(path)
