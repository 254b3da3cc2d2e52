"""Populations: scenarios in which each run has its own recorded drive or its own cars."""

from dataclasses import dataclass, field

from orchestrator.errors import InputError
from orchestrator.planning.lists import MOST_NAMED
from orchestrator.reading.drives.traces import Trace, read_trace
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import cars_vary


@dataclass(frozen=True)
class Drives:
    """A scenario that lists only its readable and distinct drives, with their pins and contents."""

    scenario: Scenario
    traces: list[Trace] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    """A sentence on each file that was left out."""


def is_population(scenario: Scenario) -> bool:
    """Whether each run needs a plan of its own."""
    return bool(scenario.leader.drives) or cars_vary(scenario)


def read_drives(scenario: Scenario) -> Drives:
    """Read all of a scenario's drives. Raises the first file's InputError if none can be read."""
    leader, readable, errors = scenario.leader, {}, {}
    first_with: dict[bytes, str] = {}
    if not leader.drives:
        return Drives(scenario)
    for number, (path, name) in enumerate(zip(leader.drives, leader.drive_names, strict=True)):
        try:
            trace = read_trace(leader.on_drive(number))
            first = first_with.setdefault(trace.time.tobytes() + trace.values.tobytes(), name)
            if first != name and not leader.pinned_drives:
                raise InputError(f"it repeats {first}.")
            readable[path] = trace
        except InputError as error:
            if leader.pinned_drives:  # to leave it out now would give later runs other drives
                raise
            errors[name] = error
    if not readable:
        raise next(iter(errors.values()))
    left_out = [f"The drive {name} is left out: {error}" for name, error in errors.items()]
    if len(left_out) > MOST_NAMED:
        left_out[MOST_NAMED:] = [f"So are {', '.join(list(errors)[MOST_NAMED:])}."]
    pins = [trace.pin for trace in readable.values()]
    leader = leader.model_copy(update={"drives": list(readable), "pinned_drives": pins})
    return Drives(scenario.model_copy(update={"leader": leader}), list(readable.values()), left_out)


def for_run(scenario: Scenario, run: int) -> Scenario:
    """The scenario of one run. Any drives must have been through `read_drives`."""
    leader = scenario.leader
    leader = leader.on_drive(run % len(leader.drives)) if leader.drives else leader
    return scenario.model_copy(update={"run": run, "leader": leader})


def with_drive_of_run(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """Of a scenario with several drives, keep the one for its `run`. Also returns notes on that."""
    if not scenario.leader.drives:
        return scenario, []
    drives = Drives(scenario) if scenario.leader.pinned_drives else read_drives(scenario)
    names, run = drives.scenario.leader.drive_names, scenario.run
    note = f"Run {run} has the drive {names[run % len(names)]}, of {len(names)}."
    return for_run(drives.scenario, run), [*drives.left_out, note]
