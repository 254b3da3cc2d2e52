"""What is exported. `make lint` checks the layers, with import-linter."""

import ast
import inspect
import re
from importlib import import_module
from itertools import chain
from pathlib import Path
from pkgutil import walk_packages

import pytest

import network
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
    assert re.search(rf"`{name}\b", (ROOT / "docs/reference/python.md").read_text("utf-8"))


def undocumented(module):
    """Its public definitions that have no docstring, nor override a method that has."""

    def lacks(node):
        is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
        if is_definition and "overload" in map(ast.unparse, node.decorator_list):
            return False  # the definition that follows has the docstring
        return is_definition and not node.name.startswith("_") and not ast.get_docstring(node)

    for node in ast.parse(inspect.getsource(module)).body:
        if lacks(node):
            yield f"{module.__name__}.{node.name}"
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            bases = getattr(module, node.name).__mro__[1:]
            for method in filter(lacks, node.body):
                inherited = (vars(base)[method.name] for base in bases if method.name in vars(base))
                if not any(definition.__doc__ for definition in inherited):
                    yield f"{module.__name__}.{node.name}.{method.name}"


def test_every_public_definition_has_a_docstring():
    found = (walk_packages(p.__path__, f"{p.__name__}.") for p in (network, nodes, orchestrator))
    modules = [import_module(module.name) for module in chain(*found)]
    assert len(modules) > 100
    assert [name for module in modules for name in undocumented(module)] == []


def test_the_benchmarks_import_only_what_exists():
    """No test runs them, so nothing else would notice a name that has gone."""
    scripts = sorted(Path(__file__).parents[1].glob("benchmarks/**/*.py"))
    trees = [ast.parse(script.read_text(encoding="utf-8")) for script in scripts]
    imports = [it for tree in trees for it in ast.walk(tree) if isinstance(it, ast.ImportFrom)]
    ours = [it for it in imports if it.module.startswith(("network", "nodes", "orchestrator"))]
    assert ours
    for statement in ours:
        exec(ast.unparse(statement), {})
