"""Every public name is in the reference, with a complete docstring whose examples run."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import manifoldfp as mfp

from ..problems import ROOT

PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in (("", mfp), ("md.", mfp.md), ("shapes.", mfp.shapes))
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    f"{name}.{member}": method
    for name, item in PUBLIC.items()
    if inspect.isclass(item)
    for member, method in vars(item).items()
    if inspect.isfunction(method) and not member.startswith("_")
}


def sections(item):
    _, *parts = re.split(r"\n([A-Z][\w ]+)\n-{4,}\n", inspect.getdoc(item))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def test_the_reference_lists_every_name():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^   ([\w.]+)$", text, re.MULTILINE)) == sorted(PUBLIC)


def test_functions_have_every_section():
    for name, item in PUBLIC.items():
        if inspect.isfunction(item):
            assert {"Returns", "See Also", "Examples"} <= set(sections(item)), name


def test_every_parameter_is_described():
    for name, item in (PUBLIC | METHODS).items():
        if inspect.isfunction(item) or "Parameters" in sections(item):
            heads = re.findall(r"^(\S[^:\n]*).*\n    ", sections(item).get("Parameters", ""), re.M)
            described = {word for head in heads for word in re.findall(r"\w+", head)}
            assert described == set(inspect.signature(item).parameters) - {"self"}, name


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", [k for k, v in (PUBLIC | METHODS).items() if ">>>" in v.__doc__])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = (PUBLIC | METHODS)[name].__doc__, {"mfp": mfp, "np": np, "Path": Path}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed
