"""The manual's code runs, its links lead somewhere, and its reference is up to date."""

import doctest
import glob
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import manifoldfp as mfp

from .problems import ROOT, quietly

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_and_links(page, command, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    quietly(exec, "\n".join(blocks(page, "python")), {})
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("manifoldfp "):
            words = [x for word in shlex.split(line) for x in sorted(glob.glob(word)) or [word]]
            assert command(*words[1:])[0] == 0, line
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


def test_the_reference_is_up_to_date():
    assert REFERENCE["page"]() == (ROOT / "docs" / "reference.md").read_text("utf-8")


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for text in blocks(ROOT / "docs" / "reference.md", "pycon"):
        names = {"mfp": mfp, "np": np, "Path": Path}
        runner.run(doctest.DocTestParser().get_doctest(text, names, "reference", None, 0))
    assert runner.failures == 0
    assert runner.tries > 60
