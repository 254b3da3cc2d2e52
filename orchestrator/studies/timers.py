"""Counts the runs of a study in which trigger code broke its MIET or its MATI, and warns of them.

As in a single run's output, only faults in `duration` count.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from network.units import NEVER, Records

_FAULTS = (
    ("miet_broken_at", NEVER, "An unguarded trigger broke its MIET"),
    ("mati_broken_at", NEVER, "An unguarded trigger broke its MATI"),
    ("miet_enforced", 0, "The guard held back packets of the trigger code for the MIET"),
    ("mati_enforced", 0, "The guard forced packets on the trigger code for the MATI"),
)
"""A field of the metrics, its value if nothing is wrong, and the words for any other value. Saved
sums have a row for each, in this order."""


def add_timer_faults(sums: dict[str, Any], first_run: int, metrics: Records) -> None:
    """Count consecutive runs, given their metrics by run and vehicle."""
    sums["runs_with_timers_checked"] = sums.get("runs_with_timers_checked", 0) + len(metrics)
    # A row has the number of runs with the fault, the first of them, and its foremost vehicle.
    rows = sums.setdefault("timer_faults", np.zeros((len(_FAULTS), 3), np.int64))
    for row, (field, when_right, _) in zip(rows, _FAULTS, strict=True):
        runs, vehicles = np.nonzero(metrics[field] != when_right)
        if len(runs) and not row[0]:
            row[1:] = first_run + runs[0], vehicles[0]
        row[0] += len(set(runs.tolist()))


def timer_warnings(sums: dict[str, Any]) -> Iterator[str]:
    """A warning for each kind of fault that some run had."""
    rows = sums.get("timer_faults", ())  # which an earlier release did not save
    for (count, run, vehicle), (*_, words) in zip(rows, _FAULTS, strict=False):
        if count:
            yield (
                f"{words} in {count} of {sums['runs_with_timers_checked']} runs. The first to "
                f"replay is run {run}, for vehicle {vehicle}."
            )
