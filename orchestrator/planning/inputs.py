"""Summarises the drive and the delay logs that a scenario reads, for JSON and as lines of text."""

from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.planning.links import DelayLawCache
from orchestrator.reading.drives.traces import Trace, read_trace
from orchestrator.scenario.delay import Delay
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders

InputSummary = dict[str, Any]
"""One file: its scenario `key`, its name as `file`, and what `platoon trace` or `delays` prints."""


def read_inputs(
    scenario: Scenario, laws: DelayLawCache | None = None, trace: Trace | None = None
) -> list[InputSummary]:
    """An entry for the leader's drive, and for each distinct file of delays that a link uses.

    Pass the `laws` and the `trace` that are already loaded, so that no file is read twice.
    """
    leader, laws, entries = scenario.leader, laws or DelayLawCache(), []
    if leader.trace is not None:
        entries.append(drive_input(Path(leader.trace).name, trace or read_trace(leader), scenario))
    shared, seen = _file_and_options(scenario.link.delay), set()
    for vehicle, keys in senders(scenario).items():
        delay = keys.link.delay
        if delay.file is not None and (source := _file_and_options(delay)) not in seen:
            seen.add(source)
            table = "link.delay" if source == shared else f"vehicle.{vehicle}.link.delay"
            for key, path in (("file", delay.file), ("sent", delay.sent)):
                if path is not None:
                    entry = {"key": f"{table}.{key}", "file": Path(path).name}
                    entries.append(entry | laws.summary(delay))
    return entries


def _file_and_options(delay: Delay) -> str:
    """A text that is equal for two delay laws if they read the same file with the same options."""
    return repr((delay.law, delay.file, delay.as_given()))


def drive_input(file: str, trace: Trace, scenario: Scenario) -> InputSummary:
    """The entry for one drive. It has the run's duration too, if that is not the drive's."""
    entry = {"key": "leader.trace", "file": file, **summarise_drive(trace, scenario.leader)}
    if scenario.duration and abs(scenario.duration - entry["duration"]) > 1e-6:
        entry["run_duration"] = scenario.duration
    return entry


def summarise_drive(trace: Trace, leader: Leader) -> dict[str, Any]:
    """How a drive's file was read, and the drive's figures in SI units, before any repair."""
    time, speed = trace.recorded
    notes = list(trace.notes)
    if trace.signal == "acceleration":
        from nodes.leader.recording import integrate

        when, gained = integrate(trace.time, trace.values, leader.held)
        speed = leader.speed + np.interp(time, when, gained)
        notes.append(f"Speeds are integrated from leader.speed = {leader.speed:g} m/s.")
    return {
        **trace.understood,
        "samples": len(time),
        "duration": float(time[-1]),
        "rate": trace.rate,
        "first_speed": float(speed[0]),
        "min_speed": float(speed.min()),
        "mean_speed": float(speed.mean()),
        "max_speed": float(speed.max()),
        "gaps": [{"start": start, "length": length} for start, length in trace.gaps],
        "notes": notes,
    }


def describe_input(entry: InputSummary) -> str:
    """One line with an entry's file, columns, units, extent and range."""
    if entry["key"].endswith(".sent"):
        text = f"the times at which those {entry['count'] + entry['lost']} packets were sent"
    elif "delay" in entry:
        low, high, mean = (1000 * entry[name] for name in ("min", "max", "mean"))
        count = f"{entry['count']} arrived and {entry['lost']} lost, " if entry["count"] else ""
        text = f"delay from {entry['delay']}; {count}{low:.4g} to {high:.4g} ms, mean {mean:.4g}"
    else:
        signal, integration = (
            ("speed", "") if "speed" in entry else ("acceleration", ", which integrate to")
        )
        text = (
            f"{signal} from {entry[signal]}; time from {entry['time']}; {entry['samples']} samples "
            f"over {entry['duration']:g} s{integration or ','} {entry['min_speed']:.2f} to "
            f"{entry['max_speed']:.2f} m/s"
        )
        if (run := entry.get("run_duration")) is not None:
            is_cut = run < entry["duration"]
            text += f"; the run {'takes only the first' if is_cut else 'goes on to'} {run:g} s"
    return f"{entry['file']} ({entry['key']}): {text}."
