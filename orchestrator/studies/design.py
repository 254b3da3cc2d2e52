"""The cases of a study: one checked scenario for each point of its grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import product
from math import prod
from typing import Any

from orchestrator.certificate.verdict import Certifier
from orchestrator.errors import InputError
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.files import bundle
from orchestrator.scenario.loading import Source, load_layers, load_scenario, plain
from orchestrator.scenario.model import Scenario, StudyKeys
from orchestrator.studies.coverage import least_runs

MOST_CASES = 10_000


@dataclass(frozen=True)
class Case:
    settings: dict[str, Any]
    scenario: Scenario
    fingerprint: str
    """Of the scenario and its files, to tell whether saved work belongs to it."""
    least_runs: int
    """That its intervals need."""
    certificate: dict[str, Any]
    notes: list[str]


@dataclass(frozen=True)
class Design:
    runs: int
    vary: dict[str, list[Any]]
    cases: list[Case]


def design_study(
    source: Source,
    overrides: Mapping[str, Any],
    runs: int | None,
    vary: Mapping[str, Sequence[Any]],
) -> Design:
    axes: dict[str, list[Any]] = plain(vary)
    load_scenario(None, {"study": {"vary": axes}})
    first = load_layers(source, overrides, {key: values[0] for key, values in axes.items()})
    keys = first.study or StudyKeys.model_validate({})
    grid = {key: values for key, values in keys.vary.items() if key not in overrides} | axes
    runs = keys.runs if runs is None else runs
    load_scenario(None, {"study.runs": runs})
    if (count := prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"the grid has {count} cases, and the limit is {MOST_CASES}. Vary less.")
    points = (dict(zip(grid, values, strict=True)) for values in product(*grid.values()))
    return Design(
        runs, grid, [_case(load_layers(source, overrides, point), point) for point in points]
    )


def _case(scenario: Scenario, settings: dict[str, Any]) -> Case:
    plan = make_plan(scenario.model_copy(update={"study": None}))
    clockless = plan.scenario.model_copy(update={"clock": load_scenario().clock})
    fingerprint = sha256(b"".join(bundle(clockless).values())).hexdigest()
    certificate = Certifier(plan.scenario, plan.laws).in_brief()
    return Case(settings, plan.scenario, fingerprint, least_runs(plan), certificate, plan.notes)
