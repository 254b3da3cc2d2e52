"""Runs the paper's nine scenarios in every link mode, and draws its figures."""

import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from nodes.plan import MODES
from orchestrator.certificate.delay_tests import paper_test, real_packet_test
from orchestrator.certificate.verdict import proven_gamma
from orchestrator.engines import forkserver
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import build_cars
from orchestrator.progress import Progress, part_of
from orchestrator.reports.charts.of_studies import gains_by_pair, mean_spacing_error
from orchestrator.reports.paper import printed
from orchestrator.reports.paper.printed import ROWS, Printed
from orchestrator.reports.paper.tables import as_markdown
from orchestrator.scenario.shipped import shipped
from orchestrator.storage import folders
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, execute
from orchestrator.studies.result import CaseResult, load_study

FORMAT_VERSION = 1
SUMMARY = folders.PAPER
_CONTENTS = ("studies", "figures", "tables.md", SUMMARY)
_SIDE_BY_SIDE = {"ideal-reset": "ideal-reset, as in the paper", "acknowledged": "real packets"}

Results = dict[Printed, dict[str, CaseResult]]


def paper(
    out: str | os.PathLike[str],
    *,
    runs: int = printed.RUNS,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the paper's tables and figures to the folder `out`, and return its paper.json."""
    return forkserver.call(partial(reproduce, Path(out), runs, force), progress)


def reproduce(folder: Path, runs: int, force: bool, progress: Progress) -> dict[str, Any]:
    """This forks, so the process must have no threads and no sockets."""
    grid = {"link.mode": MODES}
    designs = [design_study(shipped()[f"paper/{row.scenario}"], {}, runs, grid) for row in ROWS]
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "complete": False, "runs": runs}
    with folders.locked(folder):
        if force or not _is_unfinished(folder):
            folders.clear(folder, SUMMARY, _CONTENTS, force)
        folders.write_json(folder / SUMMARY, summary)
        results: Results = {}
        for row, design in zip(ROWS, designs, strict=True):
            study = folder / "studies" / row.scenario
            part = part_of(progress, len(results) / len(ROWS), 1 / len(ROWS))
            execute(design, study, StudyOptions(), part)
            results[row] = dict(zip(MODES, load_study(study).cases, strict=True))
        summary |= {
            "complete": True,
            "laws": [_compare(row, cases) for row, cases in results.items()],
            "figures": _draw(results, folder),
        }
        (folder / "tables.md").write_text(as_markdown(summary), encoding="utf-8")
        folders.write_json(folder / SUMMARY, summary)
    return summary


def _is_unfinished(folder: Path) -> bool:
    path = folder / SUMMARY
    return path.exists() and not folders.read_json(path, "paper", FORMAT_VERSION).get("complete")


def _compare(row: Printed, cases: dict[str, CaseResult]) -> dict[str, Any]:
    scenario = cases["acknowledged"].scenario
    law, mati = Laws()[scenario.link.delay], scenario.trigger.mati
    delays, weights = law.quadrature
    proven = proven_gamma(build_cars(scenario)[1])[0]
    return {
        "scenario": f"paper/{row.scenario}",
        "printed": row._asdict(),
        "mean_delay": float(delays @ weights),
        **{
            key: {"gamma": gamma, **asdict(paper_test(gamma, law, mati))}
            for key, gamma in (("at_printed_gamma", printed.GAMMA), ("at_proven_gamma", proven))
        },
        "real_packets_hold": real_packet_test(proven, law, mati, scenario.tick),
        "modes": {
            mode: {
                "verdict": case.chi_growth,
                "largest_mean_gain": max(pair.mean_gain or 0 for pair in case.pairs),
            }
            for mode, case in cases.items()
        },
    }


def _draw(results: Results, folder: Path) -> list[str]:
    from orchestrator.reports.charts.static import save_figure

    def gains(table: int) -> list[list[Any]]:
        rows = [row for row in results if row.table == table]
        return [
            [
                gains_by_pair(title, {row.label: results[row][mode] for row in rows})
                for mode, title in _SIDE_BY_SIDE.items()
            ]
        ]

    errors = [
        [mean_spacing_error(f"{row.label}: {t}", cases[mode]) for mode, t in _SIDE_BY_SIDE.items()]
        for row, cases in results.items()
        if row.table == 1
    ]
    figures = {"gain-uniform": gains(1), "spacing-error": errors, "gain-other-laws": gains(2)}
    (folder / "figures").mkdir(exist_ok=True)
    names = {
        f"figures/{n}.{suffix}": rows for n, rows in figures.items() for suffix in ("png", "pdf")
    }
    for name, panels in names.items():
        save_figure(panels, folder / name)
    return list(names)
