import ast

import pytest

import nodes
import orchestrator

from support import ROOT

FORBIDDEN = {"network": {"nodes", "orchestrator"}, "nodes": {"orchestrator"}}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    for path in files:
        assert not FORBIDDEN[package].intersection(imported_packages(path)), path


def test_the_oracles_share_no_code_with_the_product():
    for path in (ROOT / "tests" / "oracles").glob("*.py"):
        assert not {"network", "nodes", "orchestrator"}.intersection(imported_packages(path))


@pytest.mark.parametrize("package", [orchestrator, nodes])
def test_every_exported_name_exists_and_is_documented(package):
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual
