"""Reads a recorded drive."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.reading.text import read_text
from orchestrator.scenario.leader import Leader


@dataclass(frozen=True)
class Trace:
    time: Floats
    values: Floats
    signal: str
    notes: tuple[str, ...] = ()


def read_trace(leader: Leader) -> Trace:
    path = Path(leader.trace or "")
    rows = list(csv.DictReader(read_text(path).text.splitlines()))
    signal = "speed" if rows and "speed" in rows[0] else "acceleration"
    try:
        time, values = np.array([[float(row["time"]), float(row[signal])] for row in rows]).T
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} needs the columns time and speed, or acceleration.") from None
    return Trace(time - time[0], values, signal)
