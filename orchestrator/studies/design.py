"""The cases of a study: one checked scenario for each point of its grid."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.certificate.certifier import Certifier
from orchestrator.errors import InputError
from orchestrator.planning.inputs import summarise_drive
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.populations import Drives, for_run, is_population, read_drives
from orchestrator.planning.radio.usage import pilot_run
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.files import SCENARIO
from orchestrator.scenario.loading import Source, load_layers, load_scenario, notes_on_source
from orchestrator.scenario.model import Scenario, StudyKeys, cars_vary, every_vehicle, has_user_code
from orchestrator.scenario.objects.layers import with_files
from orchestrator.scenario.pins import with_pins_of
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.values import plain
from orchestrator.storage.layout import case_name
from orchestrator.studies.coverage import least_runs
from orchestrator.studies.fingerprint import fingerprint
from orchestrator.studies.grid import axes_of, layer_of, on_all_cores, points_of, shown_values
from orchestrator.studies.notes import StudyNotes
from orchestrator.wording.radio import radio_summary, radio_warnings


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
    left_out: list[str]
    """A warning for each drive that cannot be read."""
    radio: dict[str, Any]
    """The key `radio`, if the case has one. Where the runs differ in it, that of the first."""
    radio_warnings: list[str]
    """From a pilot run. With users' code there is none."""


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
    workers: int | None = None,
) -> Design:
    """`runs` and `vary` override the scenario's own [study]. All bad input is found here.

    If a study is saved in the folder `resumed`, the same files are read as they were for it.
    Slow proofs are shared among `workers` processes, by default one a core.
    """
    overrides, axes = with_files(overrides), axes_of(vary)
    first = load_layers(source, overrides, layer_of([axis[0] for axis in axes.values()]))
    keys = first.study or StudyKeys.model_validate({})
    grid = axes_of({key: it for key, it in keys.vary.items() if key not in overrides}) | axes
    runs = keys.runs if runs is None else plain(runs)
    load_scenario(None, {"study.runs": runs})
    points, cases, of_cases = points_of(grid), list[Case](), StudyNotes(grid)
    traces, drives = dict[str, Trace | None](), dict[str, Drives]()

    def plan_cases() -> Iterator[tuple[Scenario, Laws]]:
        """One at a time, so that the logs of only a few are in memory."""
        for index, (settings, layer) in enumerate(points):
            scenario = load_layers(source, overrides, layer).model_copy(update={"study": None})
            if resumed and (saved := resumed / case_name(index) / SCENARIO).is_file():
                with suppress(InputError):  # the store says what is wrong with the folder
                    scenario = with_pins_of(scenario, load_scenario(saved))
            if (key := repr(scenario.leader)) not in drives:
                drives[key] = read_drives(scenario)
            scenario = scenario.model_copy(update={"leader": drives[key].scenario.leader})
            plan = _plan_without_log(for_run(scenario, scenario.run), traces)
            cases.append(case := _case(plan, scenario, settings, drives[key]))
            of_cases.add(drives[key], scenario, plan, is_random=case.least_runs > 1)
            yield case.scenario, plan.laws

    certificates = on_all_cores(_certificate, plan_cases(), len(points), workers)
    cases = [replace(case, certificate=it) for case, it in zip(cases, certificates, strict=True)]
    left_out = (warning for it in drives.values() for warning in it.left_out)
    notes = [*notes_on_source(source), *dict.fromkeys(left_out), *of_cases.in_words()]
    for key in filter(axes.__contains__, overrides):
        notes.append(f"The value set for {key} has no effect: the study varies that key.")
    return Design(runs, shown_values(grid), cases, notes)


def _plan_without_log(scenario: Scenario, traces: dict[str, Trace | None]) -> Plan:
    """A study writes none, so the limit on a log's size does not apply. A drive is read once."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    leader = repr(scenario.leader)
    plan = make_plan(scenario.model_copy(update={"log": log}), trace=traces.get(leader))
    traces[leader] = plan.trace
    return plan


def _case(plan: Plan, given: Scenario, settings: dict[str, Any], drives: Drives) -> Case:
    """Without its certificate. `plan` is that of its first run."""
    scenario, inputs = plan.scenario.model_copy(update={"log": given.log}), plan.inputs
    if drives.traces:
        scenario = scenario.model_copy(update={"leader": given.leader, "duration": given.duration})
        named = zip(given.leader.drive_names, drives.traces, strict=True)
        inputs = [
            {"key": "leader.trace", "file": name, **summarise_drive(trace, given.leader)}
            for name, trace in named
        ] + inputs[1:]
    needed = max(least_runs(plan), min(len(drives.traces), 2))
    misfits = radio_warnings(pilot_run(plan)) if plan.road and not has_user_code(scenario) else []
    radio = radio_summary(plan.road)
    if radio and is_population(given):
        radio = {"radio": radio["radio"] | {"run": given.run}}
        misfits = [f"In run {given.run}: {misfit}" for misfit in misfits]
    found = inputs, drives.left_out, radio, misfits
    return Case(settings, scenario, fingerprint(scenario), needed, {}, *found)


def _certificate(planned: tuple[Scenario, Laws]) -> dict[str, Any]:
    if own := _what_varies(planned[0]):
        reason = f"Not covered: each run has {own}. `platoon certify` answers for one run."
        return {"status": "not covered", "certified": False, "covered": False, "reason": reason}
    return Certifier(*planned).in_brief()


def _what_varies(scenario: Scenario) -> str | None:
    """From run to run, of all that a certificate rests on."""
    if cars_vary(scenario):
        return "cars of its own"
    if not scenario.leader.drives:
        return None
    if scenario.link.radio:
        return "the radio of its own drive's gaps and load"
    if any(car.controller == "idm" or car.is_user_code for car in every_vehicle(scenario)[1:]):
        return "a speed of its own, on which these controllers' gains depend"
    return None
