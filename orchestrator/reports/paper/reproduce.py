"""`platoon paper`: runs the paper's nine scenarios in every link mode, and draws its figures.

docs/theory/paper.md describes the paper, its L2 gain γ and its tests.
"""

import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from nodes.triggers.radio import MODES
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.certificate.margins import min_headway
from orchestrator.engines.workers import call_fork_safe
from orchestrator.planning.links import DelayLawCache
from orchestrator.progress import Progress, part_of
from orchestrator.reports.charts.of_studies import gains_by_pair, mean_spacing_error
from orchestrator.reports.paper import printed
from orchestrator.reports.paper.printed import ROWS, PrintedRow
from orchestrator.reports.paper.tables import as_markdown
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.shipped import shipped
from orchestrator.storage.folders import read_json
from orchestrator.storage.layout import PAPER
from orchestrator.storage.results import ResultFolder, open_result
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, execute
from orchestrator.studies.saved import CaseResult, read_study_folder
from orchestrator.theory.gamma import paper_test, proven_gamma, real_packet_test
from orchestrator.theory.pair import CarPair

FORMAT_VERSION = 1
TABLES = "tables.md"
FIGURES = [
    f"figures/{name}.{suffix}"
    for name in ("gain-uniform", "spacing-error", "gain-other-laws")
    for suffix in ("png", "pdf")
]
_SIDE_BY_SIDE = {"ideal-reset": "ideal-reset, as in the paper", "acknowledged": "real packets"}

Results = dict[PrintedRow, dict[str, CaseResult]]


def paper(
    out: str | os.PathLike[str],
    *,
    runs: int = printed.RUNS,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Reproduce the paper's tables and figures, for nine delay laws in three link modes.

    Args:
        out: The folder for the tables, the figures and the studies. Unfinished work is resumed.
        runs: The number of runs for each law and mode.
        force: Replace earlier results in `out`.
        progress: A function that is called with the share done, from 0 to 1.

    Returns:
        The contents of paper.json.

    Examples:
        >>> results = paper("paper", runs=20)  # doctest: +SKIP
    """
    return call_fork_safe(partial(reproduce, Path(out), runs, force), progress)


def reproduce(path: Path, runs: int, force: bool, progress: Progress) -> dict[str, Any]:
    """Do the work of `paper`. This forks, so the process must have no threads and no sockets."""
    grid = {"link.mode": MODES}
    designs = [design_study(shipped()[f"paper/{row.scenario}"], {}, runs, grid) for row in ROWS]
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "complete": False, "runs": runs}
    with open_result(path, PAPER) as folder:
        if force or not _is_unfinished(folder):
            studies = [f"studies/{row.scenario}" for row in ROWS]
            folder.make_room(force, [PAPER, TABLES, *FIGURES], studies)
        folder.write_json(PAPER, summary)
        results: Results = {}
        for row, design in zip(ROWS, designs, strict=True):
            study = path / "studies" / row.scenario
            part = part_of(progress, len(results) / len(ROWS), 1 / len(ROWS))
            execute(design, study, StudyOptions(), part)
            results[row] = dict(zip(MODES, read_study_folder(study).cases, strict=True))
        summary |= {
            "complete": True,
            "laws": [_compare(row, cases) for row, cases in results.items()],
            "figures": _draw(results, folder),
        }
        folder.write_files({TABLES: as_markdown(summary).encode()})
        folder.write_json(PAPER, summary)
    return summary


def _is_unfinished(folder: ResultFolder) -> bool:
    if not folder.is_unedited_output(PAPER):
        return False
    return not read_json(folder.path / PAPER, "paper", FORMAT_VERSION)["complete"]


def _compare(row: PrintedRow, cases: dict[str, CaseResult]) -> dict[str, Any]:
    """One delay distribution's entry in paper.json: the printed row, and the computed values."""
    scenario = cases["acknowledged"].scenario
    law, mati = DelayLawCache()[scenario.link.delay], scenario.trigger.mati
    delays, weights = law.quadrature
    proven = proven_gamma(CarPair.of(scenario.platoon))[0]
    return {
        "scenario": f"paper/{row.scenario}",
        "printed": row._asdict(),
        "mean_delay": float(delays @ weights),
        **{
            key: {"gamma": gamma, **asdict(paper_test(gamma, law, mati))}
            for key, gamma in (("at_printed_gamma", printed.GAMMA), ("at_proven_gamma", proven))
        },
        "real_packets_hold": real_packet_test(proven, law, mati, scenario.tick),
        "least_headways": {
            "ideal-reset": _least_headway(cases["ideal-reset"].scenario),
            "acknowledged": _least_headway(scenario),
            "periodic_broadcast": _least_headway(cases["broadcast"].scenario, periodic=True),
        },
        "modes": {
            mode: {
                "verdict": case.chi_growth,
                "largest_mean_gain": max(pair.mean_gain or 0 for pair in case.pairs),
            }
            for mode, case in cases.items()
        },
    }


def _least_headway(scenario: Scenario, periodic: bool = False) -> float | None:
    """The least certified headway: for any trigger or, if `periodic`, by the exact test."""
    link = pair_kinds(scenario, DelayLawCache())[-1]
    return min_headway(CarPair.of(scenario.platoon), [link.periodic() if periodic else link])


def _draw(results: Results, folder: ResultFolder) -> list[str]:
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
    for name in FIGURES:
        with folder.writing(name) as partial_file:
            save_figure(figures[Path(name).stem], partial_file)
    return FIGURES
