"""Designs a study: builds and checks a scenario, called a case, for each point of its grid."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.certificate.verdict import Verdict, what_varies
from orchestrator.errors import InputError
from orchestrator.planning.inputs import drive_input
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.populations import Drives, for_run, is_population, read_drives
from orchestrator.planning.radio.road import Road
from orchestrator.planning.radio.usage import pilot_run
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.files import SCENARIO_FILE
from orchestrator.scenario.loading import ScenarioSource, load_scenario
from orchestrator.scenario.model import Scenario, StudyKeys
from orchestrator.scenario.objects.layers import with_files
from orchestrator.scenario.pins import with_pins_of
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.topology import has_user_code
from orchestrator.scenario.values import with_toml_types
from orchestrator.storage.layout import case_name
from orchestrator.studies.coverage import least_runs
from orchestrator.studies.fingerprint import fingerprint
from orchestrator.studies.grid import axes_of, on_all_cores, overrides_at, points_of, shown_values
from orchestrator.studies.notes import StudyNotes
from orchestrator.studies.overrides import CaseLoader
from orchestrator.wording.radio import radio_warnings


@dataclass(frozen=True)
class Case:
    """One point of the grid."""

    scenario: Scenario
    least_runs: int
    """The fewest runs with which its confidence intervals are valid."""
    description: dict[str, Any]
    """Its keys in study.json that are known before any run, such as `settings` and `inputs`."""
    road: Road | None = None
    """Its radio channel if it has users' code. The runs then check the load, as no pilot can."""


@dataclass(frozen=True)
class StudyDesign:
    """All that a study is to do: `runs` runs of each case."""

    runs: int
    vary: dict[str, list[Any]]
    cases: list[Case]
    notes: list[str]
    """What was assumed of the inputs, and the settings that have no effect."""


def design_study(
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    runs: int | None,
    vary: Mapping[str, Sequence[Any]],
    resumed: Path | None = None,
    workers: int | None = None,
) -> StudyDesign:
    """Build and check all cases. `runs` and `vary` override the scenario's own [study].

    If a study is saved in the folder `resumed`, the same files are read as they were for it. Slow
    proofs are shared among `workers` processes, by default one a core.
    """
    overrides, axes = with_files(overrides), axes_of(vary)
    first = CaseLoader(source, overrides).load(overrides_at([axis[0] for axis in axes.values()]))
    keys = first.study or StudyKeys.model_validate({})
    grid = axes_of({key: it for key, it in keys.vary.items() if key not in overrides}) | axes
    runs = keys.runs if runs is None else with_toml_types(runs)
    load_scenario(None, {"study.runs": runs})
    points, cases, case_notes = points_of(grid), list[Case](), StudyNotes(grid)
    traces, drives = dict[str, Trace | None](), dict[str, Drives]()
    loader = CaseLoader(source, overrides)

    def plan_cases() -> Iterator[tuple[Scenario, DelayLawCache]]:
        """Plan the cases one at a time, so that few delay logs are in memory at once."""
        for index, (settings, point_overrides) in enumerate(points):
            scenario = loader.load(point_overrides).model_copy(update={"study": None})
            if resumed and (saved := resumed / case_name(index) / SCENARIO_FILE).is_file():
                with suppress(InputError):  # `StudyFolder` will say what is wrong with the folder
                    scenario = with_pins_of(scenario, load_scenario(saved))
            if (key := repr(scenario.leader)) not in drives:
                drives[key] = read_drives(scenario)
            scenario = scenario.model_copy(update={"leader": drives[key].scenario.leader})
            plan = _plan_without_log(for_run(scenario, scenario.run), traces)
            cases.append(case := _case(plan, scenario, settings, drives[key]))
            case_notes.add(drives[key], scenario, plan, is_random=case.least_runs > 1)
            yield case.scenario, plan.laws

    certificates = on_all_cores(_certificate, plan_cases(), len(points), workers)
    for case, certificate in zip(cases, certificates, strict=True):
        case.description["certificate"] = certificate
    left_out = (warning for it in drives.values() for warning in it.left_out)
    notes = [*dict.fromkeys(left_out), *case_notes.sentences()]
    notes += loader.notes()
    return StudyDesign(runs, shown_values(grid), cases, notes)


def _plan_without_log(scenario: Scenario, traces: dict[str, Trace | None]) -> Plan:
    """A plan with no limit on the log's size, as a study writes none. `traces` caches drives."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    leader = repr(scenario.leader)
    plan = make_plan(scenario.model_copy(update={"log": log}), trace=traces.get(leader))
    traces[leader] = plan.trace
    return plan


def _case(plan: Plan, given: Scenario, settings: dict[str, Any], drives: Drives) -> Case:
    """The case, with its certificate still to come. `plan` is that of its first run."""
    scenario, inputs = plan.scenario.model_copy(update={"log": given.log}), plan.inputs
    if drives.traces:
        scenario = scenario.model_copy(update={"leader": given.leader, "duration": given.duration})
        named = zip(given.leader.drive_names, drives.traces, strict=True)
        inputs = [drive_input(name, trace, given) for name, trace in named] + inputs[1:]
    description = {
        "settings": settings,
        "fingerprint": fingerprint(scenario),
        "certificate": None,
        "inputs": inputs,
        "drives_left_out": len(drives.left_out),
        **_describe_radio(plan, given),
    }
    road = plan.road if has_user_code(plan.scenario) else None
    return Case(scenario, max(least_runs(plan), min(len(drives.traces), 2)), description, road)


def _describe_radio(plan: Plan, given: Scenario) -> dict[str, Any]:
    """The keys `radio` and `radio_warnings` of a case on a road, from a pilot of its first run."""
    if not plan.road:
        return {}
    radio = plan.road.summary
    warnings = [] if has_user_code(plan.scenario) else radio_warnings(pilot_run(plan))
    if is_population(given):
        radio["run"] = given.run
        warnings = [f"In run {given.run}: {warning}" for warning in warnings]
    return {"radio": radio, "radio_warnings": warnings}


def _certificate(planned: tuple[Scenario, DelayLawCache]) -> dict[str, Any]:
    if own := what_varies(planned[0]):
        reason = f"Not covered: each run has {own}. `platoon certify` answers for one run."
        return {"status": "not covered", "certified": False, "covered": False, "reason": reason}
    return Verdict(*planned).in_brief()
