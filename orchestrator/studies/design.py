"""The cases of a study: one checked scenario for each point of its grid."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.certificate.certifier import Certifier
from orchestrator.errors import InputError, ScenarioKeyError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.files import SCENARIO
from orchestrator.scenario.loading import Source, load_layers, load_scenario, notes_on_source
from orchestrator.scenario.model import Scenario, StudyKeys
from orchestrator.scenario.objects.layers import is_object, label, with_files
from orchestrator.scenario.pins import with_pins_of
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.values import for_json, plain
from orchestrator.storage.layout import case_name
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
    inputs: list[dict[str, Any]]
    """What was read from each of its files."""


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
    resumed: Path | None = None,
) -> Design:
    """`runs` and `vary` override the scenario's own [study]. All bad input is found here.

    If a study is saved in the folder `resumed`, the same files are read as they were for it.
    """
    overrides, axes = with_files(overrides), _axes(vary)
    first = load_layers(source, overrides, _layer([axis[0] for axis in axes.values()]))
    keys = first.study or StudyKeys.model_validate({})
    grid = _axes({key: values for key, values in keys.vary.items() if key not in overrides}) | axes
    runs = keys.runs if runs is None else plain(runs)
    load_scenario(None, {"study.runs": runs})
    if (count := prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"the grid has {count} cases, and the limit is {MOST_CASES}. Vary less.")
    cases, of_cases = [], StudyNotes(grid)
    traces: dict[str, Trace | None] = {}
    for index, point in enumerate(product(*grid.values())):
        scenario = load_layers(source, overrides, _layer(point)).model_copy(update={"study": None})
        if resumed and (saved := resumed / case_name(index) / SCENARIO).is_file():
            with suppress(InputError):  # the store says what is wrong with the folder
                scenario = with_pins_of(scenario, load_scenario(saved))
        plan = _plan_without_log(scenario, traces)
        settings = {key: step.shown for key, step in zip(grid, point, strict=True)}
        cases.append(case := _case(plan, scenario, settings))
        of_cases.add(scenario, plan, is_random=case.least_runs > 1)
    notes = [*notes_on_source(source), *of_cases.in_words()]
    for key in filter(axes.__contains__, overrides):
        notes.append(f"The value set for {key} has no effect: the study varies that key.")
    shown = {key: [step.shown for step in axis] for key, axis in grid.items()}
    return Design(runs, shown, cases, notes)


class _Step(NamedTuple):
    """One value of a varied key: as study.json shows it, and as overrides."""

    shown: Any
    layer: dict[str, Any]


def _axes(vary: Mapping[str, Any]) -> dict[str, list[_Step]]:
    if not isinstance(vary, Mapping):
        raise ScenarioKeyError("study.vary", "must map dotted keys to lists of values")
    axes: dict[str, list[_Step]] = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (listed := list(values) if is_list else []):
            raise ScenarioKeyError(f"study.vary.{key}", "must be a list of one or more values")
        axes[key] = [
            _Step(
                label(value, number) if is_object(key, value) else for_json(plain(value)),
                with_files({key: value}),
            )
            for number, value in enumerate(listed, 1)
        ]
    return axes


def _layer(point: Sequence[_Step]) -> dict[str, Any]:
    return {key: value for step in point for key, value in step.layer.items()}


def _plan_without_log(scenario: Scenario, traces: dict[str, Trace | None]) -> Plan:
    """A study writes none, so the limit on a log's size does not apply. A drive is read once."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    leader = repr(scenario.leader)
    plan = make_plan(scenario.model_copy(update={"log": log}), trace=traces.get(leader))
    traces[leader] = plan.trace
    return plan


def _case(plan: Plan, given: Scenario, settings: dict[str, Any]) -> Case:
    scenario = plan.scenario.model_copy(update={"log": given.log})
    certificate = Certifier(scenario, plan.laws).in_brief()
    return Case(
        settings, scenario, fingerprint(scenario), least_runs(plan), certificate, plan.inputs
    )
