"""--force and `report` remove or replace nothing but what we wrote."""

import json
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from in_process import study_here

import orchestrator
from orchestrator import InputError, load_run, report
from orchestrator.progress import unwatched
from orchestrator.reports.paper import reproduce
from orchestrator.storage.layout import MANIFEST, SUMMARY
from orchestrator.storage.manifest import digest, read_manifest
from orchestrator.storage.results import open_result

from support import SAMPLES, simulate, write_columns

TINY = {"platoon.followers": 2, "duration": 2}
USERS = [
    "notes.txt",
    "inputs/notes.txt",
    "inputs/leader.trace/other.csv",
    "report-figures/edited.svg",
    "case-1/analysis.ipynb",
    "case-2/inputs/mine.csv",
    "case-2024/runs.csv",
]


def make(kind, force=False, **keys):
    if kind == "run":
        return simulate(TINY | keys, out="out", force=force).summary
    return study_here((None, TINY | keys, 1, {} if force else {"seed": [1, 2]}), "out", force=force)


def plant(names):
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text(f"my {name}")


def files():
    return {str(path.relative_to("out")) for path in Path("out").rglob("*") if path.is_file()}


FRESH = {
    "run": {MANIFEST, "summary.json", "scenario.toml", "signals.arrow", "packets.arrow"},
    "study": {MANIFEST, "study.json", "case-1/scenario.toml", "case-1/sums.npz", "case-1/runs.csv"},
}


@pytest.mark.parametrize("kind", FRESH)
@pytest.mark.parametrize("has_manifest", [True, False])
def test_force_removes_all_that_we_wrote_and_nothing_else(kind, has_manifest):
    if has_manifest:
        make(kind, leader={"trace": write_columns("drive.csv", time=[0, 9], speed=[9, 12])})
        report("out")
    else:
        shutil.copytree(SAMPLES / f"{kind}-1", "out")
        plant(["report-figures/gain.png"])  # by its name, that one is ours
    plant(USERS)
    Path("out/case-7").mkdir()
    make(kind, force=True)
    assert files() == FRESH[kind] | set(USERS)
    assert all(Path("out", name).read_text() == f"my {name}" for name in USERS)
    assert Path("out/case-7").is_dir()
    assert read_manifest(Path("out"))[1].keys() == FRESH[kind] - {MANIFEST}


def test_force_spares_the_users_files_in_a_format_1_paper(monkeypatch):
    # One law of the nine, in this process: the folder is cleared before any study runs.
    monkeypatch.setattr(reproduce, "ROWS", reproduce.ROWS[:1])
    monkeypatch.setattr(reproduce, "execute", interrupted_study)
    shutil.copytree(SAMPLES / "study-1", "out/studies/uniform-55")
    shutil.copytree(SAMPLES / "study-1", "out/studies/mine")
    plant(["tables.md", "figures/gain-uniform.png"])
    Path("out/paper.json").write_text('{"format_version": 1, "complete": true, "runs": 4}')
    plant(users := ["figures/mine.png", "studies/uniform-55/case-2/notes.txt"])
    with pytest.raises(KeyboardInterrupt):
        reproduce.reproduce(Path("out"), runs=1, force=True, progress=unwatched)
    assert all(Path("out", name).read_text() == f"my {name}" for name in users)
    assert not {"tables.md", "figures/gain-uniform.png"} & files()
    assert orchestrator.load_study("out/studies/mine").cases[0].runs == 4
    assert orchestrator.load_study("out/studies/uniform-55").summary["runs"] == 1


def interrupted_study(design, folder, *_):
    """Without `force`, this is refused if the earlier study is still in the folder."""
    study_here((None, TINY, design.runs, {}), folder)
    raise KeyboardInterrupt


def test_the_helpers_of_a_format_1_trigger_go_with_it():
    shutil.copytree(SAMPLES / "study-1-inputs", "out")
    make("study", force=True)
    assert files() == FRESH["study"]


@pytest.mark.parametrize(
    ("kind", "name", "kept_as"),
    [
        ("run", "report.html", "report.html"),
        ("run", "scenario.toml", "scenario.edited.toml"),
        ("run", "signals.arrow", "signals.edited.arrow"),
        ("study", "case-1/runs.csv", "case-1/runs.edited.csv"),
        ("study", "case-1/sums.npz", "case-1/sums.edited.npz"),
        ("study", "case-2/runs.csv", "case-2/runs.csv"),
    ],
)
def test_a_file_of_ours_that_was_edited_is_the_users(kind, name, kept_as, capsys):
    make(kind)
    if name == "report.html":
        report("out")
    edited = Path("out", name).read_bytes() + b"\n# mine\n"
    Path("out", name).write_bytes(edited)
    make(kind, force=True)
    assert name in capsys.readouterr().err
    assert make(kind, force=True)["complete"]
    assert Path("out", kept_as).read_bytes() == edited
    assert files() == FRESH[kind] | {kept_as}


def test_a_scenario_edited_in_place_is_run_and_its_comments_are_kept():
    shutil.copytree(SAMPLES / "run-1", "out")
    path = Path("out/scenario.toml")
    path.write_text(edited := path.read_text().replace("headway = 0.6", "headway = 0.9  # why"))
    assert simulate(scenario="out", out="out", force=True).scenario.platoon.headway == 0.9
    assert Path("out/scenario.edited.toml").read_text() == edited


def test_a_new_report_keeps_a_figure_that_is_not_ours(capsys):
    make("run")
    plant(["report-figures/chi.svg"])
    report("out", figures="svg")
    assert "chi.svg is not as we drew it" in capsys.readouterr().err
    plant(["report-figures/speed.svg"])
    make("run", force=True)
    kept = {"report-figures/chi.svg", "report-figures/speed.svg"}
    assert files() - FRESH["run"] == kept
    assert all(Path("out", name).read_text() == f"my {name}" for name in kept)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("run", "summary.json"),
        ("run", "scenario.toml"),
        ("run", MANIFEST),
        ("study", "study.json"),
        ("study", "case-1/runs.csv"),
        ("study", "case-1"),
    ],
)
def test_another_tools_file_is_never_taken_for_ours(kind, name):
    plant([name])
    Path("out", name).write_text(theirs := json.dumps({"format_version": 1, "complete": True}))
    with pytest.raises(InputError, match="not part of an earlier result"):
        make(kind, force=True)
    assert files() == {name}
    assert Path("out", name).read_text() == theirs


def test_a_refusal_comes_before_any_removal():
    before = make("run")
    plant(["inputs/leader.trace/drive.csv"])
    with pytest.raises(InputError, match="in the way"):
        make("run", True, leader={"trace": write_columns("drive.csv", time=[0, 9], speed=[9, 12])})
    assert load_run("out").summary == before


def test_a_manifest_reaches_nothing_outside_its_folder():
    make("run")
    Path("elsewhere").mkdir()
    Path("elsewhere/data").write_text("mine")
    Path("out/link").symlink_to("../elsewhere")
    names = "../elsewhere/data", "link/data", str(Path("elsewhere/data").absolute())
    with Path("out", MANIFEST).open("a") as journal:
        journal.writelines(json.dumps({"file": name, "digest": None}) + "\n" for name in names)
        journal.write('{"file": "cut sh')
    make("run", force=True)
    assert Path("elsewhere/data").read_text() == "mine"


def test_a_file_that_a_kill_left_half_written_is_still_ours():
    with open_result(Path("out"), SUMMARY) as folder, folder.writing_gradually(["signals.arrow"]):
        Path("out/signals.arrow").write_text("half")
        shutil.copytree("out", "killed")
    simulate(TINY, out="killed", force=True)
    assert {path.name for path in Path("killed").iterdir()} == FRESH["run"]


def test_a_long_log_that_was_rewritten_has_another_digest():
    log, digests = Path("long.arrow"), set()
    for content in (b"a" * 3_000_000, b"a" * 3_000_001, b"a" * 2_999_999 + b"b"):
        log.write_bytes(content)
        digests.add(digest(log))
    assert len(digests) == 3


@pytest.mark.parametrize("kind", FRESH)
def test_results_name_the_versions_that_made_them(kind):
    ours = {"platoon-cosim": orchestrator.__version__}
    expected = ours | {"numpy": np.__version__, "numba": numba.__version__}
    assert make(kind)["versions"].items() >= expected.items()
