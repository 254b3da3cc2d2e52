"""Gathers a study's notes on its inputs, and on the keys that have no effect ("idle" keys).

A key is reported if it is idle in every case, or if it is varied and is idle in several.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from orchestrator.planning.effects import (
    IdleReasons,
    idle_keys,
    idle_reason,
    leader_only_keys,
    non_default_keys,
    notes_on_headway,
    notes_on_idle_keys,
    notes_on_leader_only,
)
from orchestrator.planning.notes import notes_on_plan
from orchestrator.planning.plan import Plan
from orchestrator.planning.populations import Drives, is_population
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.wording.common import named
from orchestrator.wording.of_studies import by_cases

_UNUSED = {
    "log": "a study writes no log",
    "study": "it belongs to the study, and not to a case",
    "clock.window": "the window changes no result",
}
_LOGGED_SIGNALS = "trigger.signals", "control.signals"
_NOT_RANDOM = dict.fromkeys(("seed", "run"), "nothing in a run is random")
_CAR_ORDERS_TRIED = 32
_MOST_INPUT_NOTES = 12
_MOST_REASONS = 3


class StudyNotes:
    """Collects the notes of the cases one by one, and words them for the whole study."""

    def __init__(self, varied: Collection[str]) -> None:
        self._varied = varied
        self._on_inputs: list[list[str]] = []
        self._chosen = dict.fromkeys(varied)
        self._idle: list[IdleReasons] = []
        self._leader_only: list[set[str]] = []

    def add(self, drives: Drives, scenario: Scenario, plan: Plan, is_random: bool) -> None:
        """Add a case. `scenario` is as the user gave it, and `plan` is that of its first run."""
        chosen = non_default_keys(scenario)
        idle = _idle_in_every_run(scenario, drives.traces or [plan.trace]) | _UNUSED
        idle |= {key: _UNUSED["log"] for key in chosen if key.endswith(_LOGGED_SIGNALS)}
        if not (is_random or scenario.mix or any(car.is_noisy for car in every_vehicle(scenario))):
            idle |= _NOT_RANDOM
        for table in self._varied:
            inner = [idle_reason(key, idle) for key in chosen if key.startswith(f"{table}.")]
            if inner and all(inner):
                idle[table] = str(inner[0])
        self._idle.append(idle)
        overridden = set.intersection(*(set(leader_only_keys(it)) for it in _runs(scenario, 1)))
        self._leader_only.append({key for key in overridden if not idle_reason(key, idle)})
        self._chosen |= dict.fromkeys(key for key in chosen if not self._is_varied(key))
        self._on_inputs.append([*_on_inputs(scenario, plan, drives.traces)])
        if "platoon.headway" in {*chosen, *self._varied} - overridden:
            self._on_inputs[-1] += notes_on_headway(scenario)

    def sentences(self) -> list[str]:
        """All the notes, each once."""
        notes = by_cases(self._on_inputs)
        if (more := len(notes) - _MOST_INPUT_NOTES) > 1:
            notes[_MOST_INPUT_NOTES:] = [
                f"{more} more notes like these are shown by running a case."
            ]
        idle_in: dict[tuple[int, ...], IdleReasons] = defaultdict(dict)
        for key in self._chosen:
            reasons = [idle_reason(key, idle) for idle in self._idle]
            cases = tuple(index for index, reason in enumerate(reasons) if reason)
            if all(reasons) or (len(cases) > 1 and key in self._varied):
                distinct = dict.fromkeys(filter(None, reasons))
                idle_in[cases][key] = ", or ".join(islice(distinct, _MOST_REASONS))
        for cases, idle in idle_in.items():
            notes += notes_on_idle_keys(
                idle, "" if len(cases) == len(self._idle) else _in_cases(cases)
            )
        return notes + self._leader_only_notes()

    def _leader_only_notes(self) -> list[str]:
        keys: dict[str, list[str]] = defaultdict(list)
        for key in self._chosen:
            cases = tuple(n for n, of_case in enumerate(self._leader_only) if key in of_case)
            if cases and len(cases) == len(self._idle):
                keys[""].append(key)
            elif len(cases) > 1 and key in self._varied:
                keys[_in_cases(cases)].append(key)
        return [note for where, own in keys.items() for note in notes_on_leader_only(own, where)]

    def _is_varied(self, key: str) -> bool:
        return any(f"{key}.".startswith(f"{varied}.") for varied in self._varied)


def _runs(scenario: Scenario, fewest: int) -> list[Scenario]:
    """The scenarios of the first `fewest` runs, or of more if each run reorders the cars."""
    is_reordered = scenario.mix and scenario.mix.order == "each-run"
    count = max(fewest, _CAR_ORDERS_TRIED if is_reordered else 1)
    return [scenario.model_copy(update={"run": run}) for run in range(count)]


def _idle_in_every_run(scenario: Scenario, traces: Sequence[Trace | None]) -> IdleReasons:
    """The keys that are idle, for the same reason, with every drive and order of the cars."""
    runs = _runs(scenario, len(traces))
    first, *others = (idle_keys(it, traces[it.run % len(traces)]) for it in runs)
    return {key: why for key, why in first.items() if all(it.get(key) == why for it in others)}


def _on_inputs(scenario: Scenario, plan: Plan, traces: list[Trace]) -> Iterator[str]:
    """A case's notes on its inputs. In a population, each names its drives or its run."""
    about: dict[str, list[str]] = defaultdict(list)
    for name, trace in zip(scenario.leader.drive_names, traces, strict=True):
        for note in trace.notes:
            about[note].append(name)
    for note, names in about.items():
        yield f"In {names[0] if len(names) == 1 else f'{len(names)} drives'}: {note}"
    for note in notes_on_plan(plan):
        if note not in about:
            yield f"In run {scenario.run}: {note}" if is_population(scenario) else note


def _in_cases(cases: tuple[int, ...]) -> str:
    return f" in {named([index + 1 for index in cases], 'case')}"
