"""The page of a study."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from orchestrator.reading.context import listed
from orchestrator.reports import study_wording as wording
from orchestrator.reports.charts.of_studies import study_charts
from orchestrator.reports.findings import certificate_finding, describe_scenario, split_sentence
from orchestrator.reports.page import Page
from orchestrator.scenario.files import SCENARIO
from orchestrator.studies.result import Study, load_study
from orchestrator.studies.store import case_name


def study_page(folder: Path) -> Page:
    study = load_study(folder)
    runs, varied = study.summary["runs"], " and ".join(study.summary["vary"])
    subtitle = f"{runs} runs. {describe_scenario(study.cases[0].scenario)}"
    if varied:
        subtitle = f"{len(study.cases)} cases of {runs} runs, varying {varied}."
    page = Page(folder.resolve().name, subtitle)
    page.findings(_findings(study))
    page.figures("Results", study_charts(study))
    page.table(
        "Cases, by their worst pairs" if len(study.cases) > 1 else "Pairs", *wording.table(study)
    )
    scenario = (folder / case_name(0) / SCENARIO).read_text(encoding="utf-8", errors="replace")
    page.inputs([], "The scenario of case 1", scenario)
    return page


def _findings(study: Study) -> Iterator[tuple[str, str, Sequence[str]]]:
    verdicts = {case.verdict for case in study.cases}
    headline, rest = split_sentence(wording.conclusion(study))
    said = [rest, study.summary["scope"]]
    if collisions := sum(case.collisions for case in study.cases):
        said.insert(1, f"Cars collided in {collisions} runs.")
    if not study.complete:
        said.insert(
            0, f"The study is incomplete: it has {sum(c.runs for c in study.cases)} runs so far."
        )
    tone = (
        "bad"
        if "unstable" in verdicts or collisions
        else "good"
        if verdicts == {"stable"}
        else "open"
    )
    yield tone, headline, said

    certificates = [case["certificate"] for case in study.summary["cases"]]
    if len({certificate["reason"] for certificate in certificates}) == 1:
        yield certificate_finding(certificates[0]["certified"], certificates[0]["reason"])
        return
    proven = [str(n) for n, certificate in enumerate(certificates, 1) if certificate["certified"]]
    said = ["A case that is not certified may still be stable."]
    if proven:
        said.insert(0, f"Stable in expectation for every leader input: case {listed(proven)}.")
    tone = "good" if len(proven) == len(certificates) else "open"
    yield tone, f"Certified in {len(proven)} of {len(certificates)} cases", said
