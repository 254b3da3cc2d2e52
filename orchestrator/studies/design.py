"""The cases of a study: one checked scenario for each point of its grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from orchestrator.certificate.verdict import Certifier
from orchestrator.errors import InputError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import Source, load_layers, load_scenario, notes_on_source
from orchestrator.scenario.model import Scenario, StudyKeys
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.values import for_json, plain
from orchestrator.studies.coverage import least_runs
from orchestrator.studies.fingerprint import fingerprint
from orchestrator.studies.notes import StudyNotes

MOST_CASES = 10_000


@dataclass(frozen=True)
class Case:
    """One point of the grid."""

    settings: dict[str, Any]
    """The values of the varied keys, as study.json shows them."""
    scenario: Scenario
    fingerprint: str
    """Of the scenario and its files, to tell whether saved work belongs to it."""
    least_runs: int
    """That its intervals need."""
    certificate: dict[str, Any]


@dataclass(frozen=True)
class Design:
    """All that a study is to do: `runs` runs of each case."""

    runs: int
    vary: dict[str, list[Any]]
    cases: list[Case]
    notes: list[str]
    """What was assumed of the inputs, and the settings that have no effect."""


def design_study(
    source: Source,
    overrides: Mapping[str, Any],
    runs: int | None,
    vary: Mapping[str, Sequence[Any]],
) -> Design:
    """`runs` and `vary` override the scenario's own [study]. All bad input is found here."""
    axes: dict[str, list[Any]] = plain(vary)
    load_scenario(None, {"study": {"vary": axes}})
    first = load_layers(source, overrides, {key: values[0] for key, values in axes.items()})
    keys = first.study or StudyKeys.model_validate({})
    grid = {key: values for key, values in keys.vary.items() if key not in overrides} | axes
    runs = keys.runs if runs is None else plain(runs)
    load_scenario(None, {"study.runs": runs})
    if (count := prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"the grid has {count} cases, and the limit is {MOST_CASES}. Vary less.")
    cases, notes = [], StudyNotes(grid)
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        scenario = load_layers(source, overrides, point).model_copy(update={"study": None})
        plan = _plan_without_log(scenario)
        cases.append(case := _case(plan, scenario, point))
        notes.add(scenario, plan, is_random=case.least_runs > 1)
    all_notes = [*notes_on_source(source), *notes.in_words()]
    for key in filter(axes.__contains__, overrides):
        all_notes.append(f"The value set for {key} has no effect: the study varies that key.")
    return Design(runs, for_json(grid), cases, all_notes)


def _plan_without_log(scenario: Scenario) -> Plan:
    """A study writes none, so the limit on a log's size does not apply."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    return make_plan(scenario.model_copy(update={"log": log}))


def _case(plan: Plan, given: Scenario, settings: dict[str, Any]) -> Case:
    scenario = plan.scenario.model_copy(update={"log": given.log})
    certificate = Certifier(scenario, plan.laws).in_brief()
    return Case(for_json(settings), scenario, fingerprint(scenario), least_runs(plan), certificate)
