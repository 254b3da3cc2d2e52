"""Every example in the manual runs, in the order of its page."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from orchestrator import Scenario, load_scenario
from orchestrator.scenario.problems import all_keys

from support import ROOT, platoon, write_columns

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run.*?-->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def examples(page):
    return [(kind, code) for skipped, kind, code in BLOCK.findall(page.read_text()) if not skipped]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page):
    write_columns("drive.csv", time=[0, 10, 20, 30], speed=[20, 25, 15, 20])
    Path("ping.txt").write_text("64 bytes from h: icmp_seq=1 ttl=9 time=40 ms\n")
    for kind, code in examples(page):
        if kind == "toml":
            Path("example.toml").write_text(code)
            assert load_scenario("example.toml") != load_scenario()
        elif kind == "python":
            Path("example.py").write_text(code)
            runner = ["-m", "pytest"] if "def test_" in code else []
            subprocess.run([sys.executable, *runner, "example.py"], check=True)
        else:
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "platoon"
                platoon(*arguments, status=int("exits with 1" in line))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_scenario_key_is_in_the_manual():
    manual = "".join(
        (ROOT / "docs" / f"{n}.md").read_text() for n in ("scenario", "realism", "recordings")
    )
    for key in all_keys(Scenario):
        assert re.search(rf"[`.\[]{key.split('.')[-1]}[`.\]]", manual), key
