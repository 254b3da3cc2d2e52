"""Builds the report page of a study: its verdict, certificates, charts and table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.certificate.verdict import what_varies
from orchestrator.reports.charts.of_studies import study_charts
from orchestrator.reports.charts.spec import Chart
from orchestrator.reports.findings import certificate_finding, certificate_of, describe_scenario
from orchestrator.reports.page import Card, Page, cards_of
from orchestrator.scenario.files import SCENARIO_FILE
from orchestrator.storage.layout import case_name
from orchestrator.studies.saved import read_study_folder
from orchestrator.wording.common import Tone, named
from orchestrator.wording.of_studies import inputs_of, text_of_study
from orchestrator.wording.study_tables import table_of_study


def study_page(folder: Path) -> Page:
    """The report of the study in this folder."""
    study = read_study_folder(folder)
    runs, varied = study.summary["runs"], " and ".join(study.summary["vary"])
    subtitle = f"{runs} runs. {describe_scenario(study.cases[0].scenario)}"
    if varied:
        subtitle = f"{len(study.cases)} cases of {runs} runs, varying {varied}."
    page = Page(folder.resolve().name, subtitle)
    saved = [case["certificate"] for case in study.summary["cases"]]
    certificate, proof_charts = _certificates(saved), list[Chart]()
    if len(saved) == 1 and not what_varies(study.cases[0].scenario):
        certificate, proof_charts = certificate_of(study.cases[0].scenario, saved[0])
    page.requirements(study.summary, folder)
    page.findings([*cards_of(text_of_study(study.summary)), certificate])
    page.figures("Results", study_charts(study))
    page.figures("What the theory predicts", proof_charts)
    page.table("Cases" if len(study.cases) > 1 else "Pairs", table_of_study(study.summary))
    scenario = (folder / case_name(0) / SCENARIO_FILE).read_text(encoding="utf-8", errors="replace")
    page.inputs(
        inputs_of(study.summary), study.summary.get("notes", []), "The scenario of case 1", scenario
    )
    return page


def _certificates(certificates: Sequence[Mapping[str, Any]]) -> Card:
    """One card for the certificates of all the cases."""
    if all(certificate == certificates[0] for certificate in certificates):
        return certificate_finding(certificates[0])
    proven = {n: it for n, it in enumerate(certificates, 1) if it["certified"]}
    claims = defaultdict(list)
    for number, certificate in proven.items():
        # Earlier releases saved no claim, and proved only this one.
        claims[certificate.get("claim") or "χ does not grow in expectation"].append(number)
    said = [f"{named(cases, 'Case')}: {claim}." for claim, cases in claims.items()]
    said += ["That is about growth, not about collisions or safety."] * bool(proven)
    said += ["A case that is not certified may still be stable. `platoon certify` gives advice."]
    tone: Tone = "good" if len(proven) == len(certificates) else "open"
    return Card(tone, f"Certified in {len(proven)} of {len(certificates)} cases", said)
