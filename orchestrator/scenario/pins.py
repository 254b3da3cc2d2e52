"""Adds pins to a scenario: records of how each recording was read (see `reading.pinning`).

A pin's `digest` is a hash of the file and its options, and its `checksum` one of the values read.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from orchestrator.errors import InputError
from orchestrator.reading.options import EDITION, DelayOptions, FileOptions, Pin, TraceOptions
from orchestrator.scenario.delay import Delay
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.vehicles import vehicle_keys


def with_pins(scenario: Scenario, known: Iterable[Pin | None] = ()) -> Scenario:
    """The scenario with a pin for each recording. A file is read only if no `known` pin fits."""
    pins = [pin for pin in known if pin]

    def pin_for(options: FileOptions) -> Pin | None:
        with suppress(InputError):
            matching = _matching_pin(options, [*pins, options.pinned])
            return matching if matching and matching.checksum else _new_pin(options)
        # With no pin at all, the file would pass for one that an earlier release saved.
        return options.pinned or Pin(edition=EDITION, digest="")

    return _repinned(scenario, pin_for)


def with_pins_of(scenario: Scenario, other: Scenario) -> Scenario:
    """The scenario with the pins of `other`, where they are for the same file and options."""
    pins = [options.pinned for options in _recordings(other)]
    return _repinned(scenario, lambda options: _matching_pin(options, pins) or options.pinned)


def checksums(scenario: Scenario) -> list[str | None]:
    """For each recording, the checksum of the values that are read from it."""
    pins = (options.pinned for options in _recordings(with_pins(scenario)))
    return [pin.checksum if pin else None for pin in pins]


def with_earlier_pins(tables: TomlTables, inputs: Path) -> TomlTables:
    """Add pins to the tables of a scenario that one of the first two releases saved.

    Those releases wrote no pins. They wrote out every default, and copied each file to a folder
    under `inputs` that is named after its key. The first had no `platoon.actuator_delay`.
    """
    platoon, leader = tables.get("platoon"), tables.get("leader")
    if not (isinstance(platoon, dict) and isinstance(leader, dict) and "trust" in leader):
        return tables
    edition = 2 if "actuator_delay" in platoon else 1

    def is_copy(options: FileOptions) -> bool:
        folder = options.path.parent
        return folder.parent == inputs and folder.name.endswith(("leader.trace", "delay.file"))

    def pin_for(options: FileOptions) -> Pin | None:
        from orchestrator.reading.pinning import digest_of

        if not is_copy(options):
            return None
        pin = Pin(edition=edition, digest=digest_of(options))
        if edition == 1 and isinstance(options, Leader | Delay):
            from orchestrator.scenario.first_release import checked_pin

            return checked_pin(scenario, options, pin, inputs.parent)
        return pin

    with suppress(ValidationError, InputError):  # loading or reading it will say what is wrong
        scenario = Scenario.model_validate(tables)
        recordings = list(_recordings(scenario))
        if any(map(is_copy, recordings)) and not any(options.pinned for options in recordings):
            return tables_of(_repinned(scenario, pin_for))
    return tables


def _matching_pin(options: FileOptions, pins: Iterable[Pin | None]) -> Pin | None:
    """The first of the pins that applies to this file and these options, if any."""
    from orchestrator.reading.pinning import digest_of

    candidates = [pin for pin in pins if pin]
    digest = digest_of(options) if candidates else None
    return next((pin for pin in candidates if pin.digest == digest), None)


def _new_pin(options: FileOptions) -> Pin | None:
    from orchestrator.reading.delays.delay_logs import read_delays
    from orchestrator.reading.drives.traces import read_trace

    if isinstance(options, TraceOptions):
        return read_trace(options).pin
    return read_delays(options).pin if isinstance(options, DelayOptions) else None


def _recordings(scenario: Scenario) -> Iterator[FileOptions]:
    if scenario.leader.trace is not None:
        yield scenario.leader
    delays = [scenario.link.delay, *_overriding_delays(scenario).values()]
    yield from (delay for delay in delays if delay.law == "measured")


def _overriding_delays(scenario: Scenario) -> dict[str, Delay]:
    """The delay tables of the vehicles that override [link.delay]."""
    names = (name for name, keys in scenario.vehicle.items() if "delay" in keys.get("link", {}))
    return {name: vehicle_keys(scenario, int(name)).link.delay for name in names}


def _repinned(scenario: Scenario, pin_for: Callable[[FileOptions], Pin | None]) -> Scenario:
    """The scenario with each recording's pin replaced by `pin_for(options)`."""
    leader, link, vehicles = scenario.leader, scenario.link, dict(scenario.vehicle)
    if leader.trace is not None:
        leader = leader.model_copy(update={"pinned": pin_for(leader)})
    if link.delay.law == "measured":
        delay = link.delay.model_copy(update={"pinned": pin_for(link.delay)})
        link = link.model_copy(update={"delay": delay})
    for name, delay in _overriding_delays(scenario).items():
        if delay.law == "measured" and (pin := pin_for(delay)):
            link_table = vehicles[name]["link"]
            table = link_table["delay"] | {"pinned": pin.model_dump(exclude_none=True)}
            vehicles[name] = vehicles[name] | {"link": link_table | {"delay": table}}
    return scenario.model_copy(update={"leader": leader, "link": link, "vehicle": vehicles})
