"""Checks that a folder of the first release reads its files as it did when it was saved.

That release saved no checksum of what it read, and it misread a few files that now read correctly.
So today's values are compared with the run's logs: its leader's speed and its packets' delays.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa

from orchestrator.errors import InputError
from orchestrator.reading.delays.delay_logs import DelayLog, read_delays
from orchestrator.reading.drives.traces import Trace, read_trace
from orchestrator.reading.options import Pin
from orchestrator.reading.pinning import AS_SAVED
from orchestrator.reading.tables.numbers import Floats
from orchestrator.scenario.delay import Delay
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders

TOLERANCE = 0.01
"""In m/s: how far the leader may differ from the smoothed recording, beyond its spline's error."""


def checked_pin(scenario: Scenario, options: Leader | Delay, pin: Pin, folder: Path) -> Pin:
    """The pin of a recording, with a note unless the logs in `folder` confirm its values."""
    pinned, name = options.model_copy(update={"pinned": pin}), options.path.name
    try:
        recording = read_trace(pinned) if isinstance(pinned, Leader) else read_delays(pinned)
    except InputError:
        return pin  # whatever needs the file will say what is wrong
    try:
        if isinstance(recording, Trace):
            is_same = _leader_followed(recording, scenario, folder)
        else:
            vehicles = [n for n, keys in senders(scenario).items() if keys.link.delay == options]
            is_same = _packets_drew_from(recording, vehicles, folder)
        if is_same:
            return pin
        # Drop the note which says that the file is read as it was when saved.
        notes = [note for note in recording.notes if AS_SAVED not in note]
        notes.append(
            f"This does not repeat the saved run: {name} gives other values than that run's log "
            "shows. Either the scenario was edited, or the first release misread the file."
        )
    except (OSError, ValueError, KeyError):
        notes = [
            *recording.notes,
            f"Could not check that {name} is read as when it was saved: the first release kept no "
            "checksum, and no run's log lies beside it.",
        ]
    return (recording.pin or pin).model_copy(update={"notes": notes})


def _leader_followed(trace: Trace, scenario: Scenario, folder: Path) -> bool:
    """Whether the logged leader drove as the recording does, once that is smoothed."""
    from nodes.leader import recording

    leader, times, speeds = scenario.leader, trace.time, trace.values
    # If `commanded`, the recorded acceleration is the demand, and not the motion.
    signal = "chi" if leader.commanded else "speed"
    vehicle, time, logged = _columns(folder / "signals.arrow", "vehicle", "time", signal)
    rows = np.flatnonzero(vehicle == 0)
    rows = rows[:: len(rows) // 5000 + 1]
    time, logged = time[rows], logged[rows]
    if leader.commanded:  # the demand lies between two samples, held or not, and is 0 after them
        tolerance = np.abs(np.diff(trace.values)).max() + 1e-9
        error = np.abs(logged - np.interp(time, times, trace.values, right=0))
        return bool((error <= tolerance)[~np.isclose(time, times[-1])].all())
    if trace.signal == "acceleration":
        times, gained = recording.integrate(times, trace.values, leader.held)
        speeds = leader.speed + gained

    def smoothed(width: float) -> Floats:
        offsets = np.linspace(-5, 5, 101)
        shifted = (np.interp(time + width * offset, times, speeds) for offset in offsets)
        return np.asarray(np.average(list(shifted), axis=0, weights=np.exp(-(offsets**2) / 2)))

    expected = smoothed(leader.smoothing)
    # The leader's spline smooths a little more. It also has to catch up at the start.
    tolerance = TOLERANCE + np.abs(smoothed(1.5 * leader.smoothing) - expected).max(initial=0)
    is_compared = time > (recording.CATCH_UP + 2) * leader.smoothing
    if scenario.platoon.no_reversing:
        is_compared &= np.minimum.accumulate(expected) >= 0
    starts_alike = np.isclose(logged[:1], max(0.0, speeds[0])).all()
    return bool(starts_alike and (np.abs(logged - expected)[is_compared] <= tolerance).all())


def _packets_drew_from(log: DelayLog, vehicles: list[int], folder: Path) -> bool:
    """Whether each packet that one of these vehicles sent had one of the log's delays."""
    sender, sent, arrived = _columns(folder / "packets.arrow", "sender", "sent", "arrived")
    logged = (arrived - sent)[np.isin(sender, vehicles) & np.isfinite(arrived)]
    delays = np.append(np.sort(log.arrived), np.inf)
    return bool((delays[np.searchsorted(delays, logged - 1e-8)] <= logged + 1e-8).all())


def _columns(path: Path, *names: str) -> list[Floats]:
    table = pa.ipc.open_file(path.read_bytes()).read_all()
    return [np.array(table[name].to_pylist(), float) for name in names]
