"""Recognises the program's files in result folders of older releases, which have no manifest.

Such a folder is recognised by the keys of its summary, and its files by their exact names. The
names below are those that the older releases wrote, so they must not follow later changes.
"""

import json
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from orchestrator.errors import InputError
from orchestrator.scenario.files import SCENARIO_FILE, bundle
from orchestrator.scenario.loading import load_scenario
from orchestrator.storage import layout
from orchestrator.storage.layout import PAPER, STUDY, SUMMARY

_KEYS = {
    SUMMARY: {"complete", "error", "engine", "emulator_pid", "duration", "simulated", "vehicles"},
    STUDY: {"complete", "runs", "vary", "confidence", "scope", "cases"},
    PAPER: {"complete", "runs"},
}
_CHARTS = {
    SUMMARY: ("gain", "speed", "chi", "spacing-error", "packets", "age", "delays"),
    STUDY: ("gain", "spacing-error", "sweep", "rate", "map"),
}
_PAPER_FIGURES = "gain-uniform", "spacing-error", "gain-other-laws"
_REPORT_GENERATOR_TAG = b'<meta name="generator" content="platoon-cosim">'


def recognise(folder: Path) -> tuple[str, list[str]] | None:
    """The name of the folder's summary file, and of all the program's files in it; or None."""
    for summary_name, keys in _KEYS.items():
        with suppress(OSError, ValueError, TypeError, KeyError):
            summary = json.loads((folder / summary_name).read_bytes())
            if summary["format_version"] == 1 and summary.keys() >= keys:
                names = [summary_name, *_contents(folder, summary_name, summary)]
                return summary_name, [name for name in names if (folder / name).is_file()]
    return None


def looks_edited(path: Path) -> bool:
    """Whether a file was edited. Only a scenario shows that, by comments or a changed layout."""
    if path.name != SCENARIO_FILE:
        return False
    try:
        text = path.read_text(encoding="utf-8")
        return text != tomli_w.dumps(tomllib.loads(text))
    except ValueError:
        return True


def _contents(folder: Path, summary_name: str, summary: dict[str, Any]) -> Iterator[str]:
    if summary_name == PAPER:
        yield "tables.md"
        yield from (f"figures/{name}.{kind}" for name in _PAPER_FIGURES for kind in ("png", "pdf"))
        return
    with suppress(OSError), (folder / layout.REPORT).open("rb") as report:
        if _REPORT_GENERATOR_TAG in report.read(1000):
            yield layout.REPORT
    for kind in ("png", "svg", "pdf"):
        yield from (f"{layout.FIGURES}/{chart}.{kind}" for chart in _CHARTS[summary_name])
    if summary_name == SUMMARY:
        yield from (layout.SIGNAL_LOG, layout.PACKET_LOG, *_scenario_files(folder))
        return
    for case in map(layout.case_name, range(len(summary["cases"]))):
        names = layout.SUMS, layout.RUNS_TABLE, *_scenario_files(folder / case)
        yield from (f"{case}/{name}" for name in names)


def _scenario_files(folder: Path) -> list[str]:
    try:
        return list(bundle(load_scenario(folder)))
    except (InputError, OSError):
        return [SCENARIO_FILE]
