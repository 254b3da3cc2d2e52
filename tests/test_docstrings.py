"""The examples in the docstrings of all exported names run, and print what they show."""

import doctest
import shutil
import sys

import pytest

import nodes
import orchestrator

from support import ROOT

EXPORTED = {name: getattr(p, name) for p in (orchestrator, nodes) for name in p.__all__}


@pytest.fixture(autouse=True)
def no_figures_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("name", ["orchestrator", *EXPORTED])
def test_examples(name):
    """A method's example continues that of its class."""
    shutil.copytree(ROOT / "examples" / "tutorial", ".", dirs_exist_ok=True)
    finder = doctest.DocTestFinder(recurse=name in EXPORTED)
    own, *members = finder.find(EXPORTED.get(name, orchestrator), name)
    assert own.examples
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    names, failures = dict(EXPORTED), []
    for docstring in (own, *members):
        # Without this heading, the API reference would set the example as a quotation.
        assert not docstring.examples or "Examples:\n" in docstring.docstring, docstring.name
        docstring.globs = names
        runner.run(docstring, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
