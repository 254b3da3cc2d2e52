"""What is exported. `make lint` checks the layers, with import-linter."""

import ast
import inspect
import re

import pytest

import nodes
import orchestrator

from support import ROOT


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


def test_the_oracles_share_no_code_with_the_product():
    paths = list((ROOT / "tests" / "oracles").glob("*.py"))
    assert paths
    for path in paths:
        assert not {"network", "nodes", "orchestrator"}.intersection(imported_packages(path))


@pytest.mark.parametrize(
    ("package", "name"),
    [(p, name) for p in (orchestrator, nodes) for name in p.__all__ if name != "__version__"],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_every_exported_name_is_documented(package, name):
    """From the source, since a dataclass makes up a `__doc__` where it has none."""
    [definition] = ast.parse(inspect.getsource(getattr(package, name))).body
    assert ast.get_docstring(definition)
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "python.md").read_text())
