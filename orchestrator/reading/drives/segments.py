"""A driving cycle given as segments, each with a start speed, an end speed and a duration."""

from dataclasses import replace

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import listed
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.tables.arrays import Series
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.quantities import (
    Certainty,
    ask_for_unit,
    given_unit,
    read_quantity,
)
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import Unit, units_of

_ENDS = {"start", "initial", "begin", "from"}, {"end", "final", "to"}


def corners_of_segments(table: Table, options: TraceOptions) -> Table | None:
    """The time and the speed at each end of a segment; None if the table is not of segments."""
    speeds = [k for k in table.numeric if _is_a_speed(table.names[k])]
    found = [[k for k in speeds if words & set(table.names[k].words)] for words in _ENDS]
    found.append([k for k in table.with_role("duration") if k in table.numeric])
    if [len(columns) for columns in found] != [1, 1, 1] or options.time_column is not None:
        return None
    columns, reading = [k for [k] in found], table.reading
    is_remark = np.isnan([table.numbers(k).values for k in columns]).all(axis=0)
    table = table.take(np.flatnonzero(~is_remark))
    first, last = (read_quantity(table, k, table.names[k], "speed") for k in columns[:2])
    time_unit = given_unit(table, options.time_unit, "time", "time_unit")
    time_unit = time_unit or table.names[columns[2]].unit("time") or units_of("time")[0]
    durations = table.numbers(columns[2]).values * time_unit.factor
    if (unusable := np.isnan(first.values + last.values) | ~(durations > 0)).any():
        line = table.body.lines[unusable.argmax()]
        raise reading.error(f"the segment on line {line} needs two speeds and a duration above 0.")

    start, end, unit = first.values, last.values, first.unit
    if first.certainty is not Certainty.STATED:
        if (shown := _unit_by_acceleration(table, (end - start) / durations)) is None:
            raise ask_for_unit(table, table.title(columns[0]), "speed", start)
        reading.note(f"Read the speeds in {shown.name}, as the accelerations show.")
        start, end, unit = start * shown.factor, end * shown.factor, shown
    breaks = np.flatnonzero(~np.isclose(end[:-1], start[1:], atol=0.05))
    if len(breaks):
        lines = listed(table.body.lines[breaks])
        problem = f"the segment on line {lines} does not end at the speed at which the next starts"
        if not options.trust:
            raise reading.error(
                f"{problem}. Mend it, or add {reading.option('trust')} to go by the start speeds.",
                {"trust": True},
            )
        reading.note(f"Went by the start speeds, where {problem}.")
    corners = [
        Series(table.label(columns[2]), np.append(0.0, np.cumsum(durations)), "s", "time"),
        Series("corners", np.append(start, end[-1]) / unit.factor, unit.name, "speed"),
    ]
    return replace(Table.of_series(corners, reading, table.kind), holds_corners=True)


def _is_a_speed(name: Name) -> bool:
    return name.suggests("speed") or "v" in name.words


def _unit_by_acceleration(table: Table, slopes: Floats) -> Unit | None:
    """The unit of speed in which the slopes are the table's own accelerations."""
    for k in (k for k in table.with_role("acceleration") if k in table.numeric):
        unit = table.names[k].unit("acceleration") or units_of("acceleration")[0]
        listed_rates = table.numbers(k).values[slopes != 0] * unit.factor
        ratios = listed_rates / slopes[slopes != 0]
        for candidate in units_of("speed") if len(ratios) else ():
            if np.mean(np.abs(ratios / candidate.factor - 1) < 0.04) > 0.7:
                return candidate
    return None
