"""The manual builds, its links lead somewhere, and its examples run in the order of their page."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nodes
import orchestrator
from orchestrator import Scenario, load_scenario
from orchestrator.scenario.section import all_keys

from support import ROOT, platoon

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = "board", "certificate", "checking", "field-tutorial", "python", "triggers"
BLOCK = re.compile(r"(<!-- not run.*?-->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def examples(page):
    return [
        (kind, code)
        for skipped, kind, code in BLOCK.findall(page.read_text("utf-8"))
        if not skipped
    ]


def with_examples():
    for page in filter(examples, PAGES):
        yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))


@pytest.mark.parametrize("page", list(with_examples()))
def test_examples(page):
    """A block of text is an excerpt from what the commands before it print."""
    shutil.copytree(ROOT / "examples" / "tutorial", ".", dirs_exist_ok=True)
    printed = ""
    for kind, code in examples(page):
        if kind == "toml":
            Path("example.toml").write_text(code)
            assert load_scenario("example.toml") != load_scenario()
        elif kind == "python":
            Path("example.py").write_text(code)
            runner = ["-m", "pytest"] if "def test_" in code else []
            subprocess.run([sys.executable, *runner, "example.py"], check=True)
        elif kind == "text":
            assert [line for line in code.splitlines() if line not in printed] == []
        else:
            printed = ""
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "platoon"
                status, cold = int("exits with 1" in line), page.name == "README.md"
                printed += platoon(*arguments, status=status, cold=cold).stdout


def sections(page):
    """The text under each heading, by its anchor. The empty anchor is the whole page."""
    text = page.read_text("utf-8")
    parts = re.split(r"^#+ (.*)\n", BLOCK.sub("", text), flags=re.MULTILINE)[1:]
    anchors = (re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in parts[::2])
    return {"": text, **dict(zip(anchors, parts[1::2], strict=True))}


def links(page, text):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        yield page.parent / target if target else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in links(page, page.read_text("utf-8")):
        assert path.exists()
        assert not anchor or anchor in sections(path)


def is_documented(key):
    """In a row under its own table's heading, or of a page or section to which that refers."""
    page = ROOT / "docs" / "reference" / "scenario.md"
    table, _, inner = key.partition(".")
    if table in sections(page):
        own, name = sections(page)[table], inner.split(".")[-1]
    else:
        own, name = sections(page)["top-level"], key
    text = own + "".join(sections(path)[anchor] for path, anchor in links(page, own))
    rows = "".join(line for line in text.splitlines() if line.startswith("|"))
    return not name or bool(re.search(rf"`([\w.]+\.)?{name}[`.]", rows))


def test_every_scenario_key_is_in_the_manual():
    keys = [key for key in all_keys(Scenario) if key != "vehicle"]
    assert [key for key in keys if not is_documented(key)] == []


@pytest.mark.parametrize("key", ["platoon.delay", "link.headway", "trigger.loss", "log.window"])
def test_a_key_of_another_table_does_not_pass_for_documented(key):
    assert not is_documented(key)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_site_is_whole_and_needs_no_network(site):
    """One test, so that the site is built once however the tests are shared out."""
    html = {path: path.read_text(encoding="utf-8") for path in site.rglob("*.html")}

    menu = re.findall(r'<a href="([^"#]+)" class="md-nav__link', html[site / "index.html"])
    pages = (page.relative_to(ROOT / "docs") for page in (ROOT / "docs").rglob("*.md"))
    assert set(menu) == {page.with_suffix(".html").as_posix() for page in pages}

    for package in orchestrator, nodes:
        for name in package.__all__:
            assert f'id="{package.__name__}.{name}"' in html[site / "reference" / "api.html"]

    del html[site / "404.html"]  # which only a server shows, so that its paths are absolute
    for path, text in html.items():
        loaded = re.findall(r'<(?:script|link|img)\b[^>]*?\b(?:src|href)="([^"]+)"', text)
        assert loaded
        assert [name for name in loaded if not (path.parent / name).is_file()] == []
