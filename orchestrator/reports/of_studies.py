"""The page of a study."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.reports import study_wording as wording
from orchestrator.reports.charts.of_studies import study_charts
from orchestrator.reports.charts.spec import Chart
from orchestrator.reports.findings import (
    certificate_finding,
    certificate_of,
    describe_scenario,
    finding,
)
from orchestrator.reports.page import Finding, Page, Tone
from orchestrator.scenario.files import SCENARIO
from orchestrator.storage.layout import case_name
from orchestrator.studies.result import Study, load_study


def study_page(folder: Path) -> Page:
    """The report of the study in this folder."""
    study = load_study(folder)
    runs, varied = study.summary["runs"], " and ".join(study.summary["vary"])
    subtitle = f"{runs} runs. {describe_scenario(study.cases[0].scenario)}"
    if varied:
        subtitle = f"{len(study.cases)} cases of {runs} runs, varying {varied}."
    page = Page(folder.resolve().name, subtitle)
    saved = [case["certificate"] for case in study.summary["cases"]]
    certificate, proof_charts = _certificates(saved), list[Chart]()
    if len(saved) == 1:
        certificate, proof_charts = certificate_of(study.cases[0].scenario, saved[0])
    page.findings([*_findings(study), certificate])
    page.figures("Results", study_charts(study))
    page.figures("For every leader input", proof_charts)
    page.table("Cases" if len(study.cases) > 1 else "Pairs", *wording.table(study))
    scenario = (folder / case_name(0) / SCENARIO).read_text(encoding="utf-8", errors="replace")
    page.inputs(study.summary.get("notes", []), "The scenario of case 1", scenario)
    return page


def _findings(study: Study) -> Iterator[Finding]:
    *collisions, growth = wording.conclusions(study)
    yield from (finding("bad", statement) for statement in collisions)
    said = list(wording.remarks(study))
    if not study.complete:
        runs = sum(case.runs for case in study.cases)
        said.insert(0, f"The study is incomplete: it has {runs} runs so far.")
    tone: Tone = "good" if {*map(wording.outcome, study.cases)} == {"stable"} else "open"
    if any(case.growth == "unstable" for case in study.cases):
        tone = "bad"
    yield finding(tone, growth, *said)


def _certificates(certificates: Sequence[Mapping[str, Any]]) -> Finding:
    if all(certificate == certificates[0] for certificate in certificates):
        return certificate_finding(certificates[0])
    proven = [str(n) for n, certificate in enumerate(certificates, 1) if certificate["certified"]]
    said = ["A case that is not certified may still be stable: `platoon certify` says more."]
    if proven:
        cases = ", ".join(proven[:20]) + (", …" if len(proven) > 20 else "")
        said.insert(0, f"χ does not grow in expectation, for any leader input, in case {cases}.")
        said.append("That is about growth, not about collisions or safety.")
    tone: Tone = "good" if len(proven) == len(certificates) else "open"
    return Finding(tone, f"Certified in {len(proven)} of {len(certificates)} cases", said)
