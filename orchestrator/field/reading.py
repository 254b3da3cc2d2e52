"""Reads a recorded platoon's files into a `Recording` on one clock, and checks it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.field import sensors
from orchestrator.field.cars import CarList, CarSource, find_cars
from orchestrator.field.options import PlatoonOptions, PlatoonQuestionError
from orchestrator.field.order import check_order
from orchestrator.field.recording import GRID_STEP, Mask, Recording
from orchestrator.planning.inputs import summarise_drive
from orchestrator.reading.asking import MissingOptionsError
from orchestrator.reading.drives.times import GAP, typical_step
from orchestrator.reading.drives.together import Files, RecordedDistances
from orchestrator.reading.drives.traces import Trace
from orchestrator.reading.source import FileError, Placeholder, counted
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.wording.common import named

MIN_COMMON_TIME = 10.0
"""The least time, in seconds, for which all cars must have been recorded together."""
MAX_BRIDGED_PAUSE = 2.0
"""In seconds. A longer pause in a car's samples is a hole, and is left out."""


@dataclass(frozen=True)
class FieldTest:
    """A recording, and what a result says of how it was read."""

    recording: Recording
    names: list[str]
    """Each car's column, identifier, sheet or file."""
    summary_keys: dict[str, Any]
    warnings: list[str]


def read_platoon(options: PlatoonOptions) -> FieldTest:
    """The cars over the time in which all were recorded. Raises InputError if that is ambiguous."""
    files = Files()
    car_list = find_cars(options, files)
    offsets = options.offsets or [0.0] * len(car_list.cars)
    if len(offsets) != len(car_list.cars):
        raise InputError(f"--offsets takes one number for each of the {len(car_list.cars)} cars.")
    traces, time_zero = _speeds(options, car_list, files, offsets)
    sample_times = [
        t.origin + offset - time_zero + t.time for t, offset in zip(traces, offsets, strict=True)
    ]
    grid = _shared_time(options, car_list, sample_times)
    sampled = [
        on_grid(grid, times, t.values) for times, t in zip(sample_times, traces, strict=True)
    ]
    speeds, has_speed = map(np.column_stack, zip(*sampled, strict=True))
    sample_periods = np.array([max(GRID_STEP, 1 / trace.rate) for trace in traces])
    unknown = np.full(speeds.shape, np.nan), np.zeros(speeds.shape, bool)
    recording = Recording(
        speeds, unknown[0], has_speed, unknown[1], sample_periods, options.smoothing
    )

    inputs = [
        {"key": f"vehicle {n}", "file": Path(car.options.path).name, "name": car.name}
        | summarise_drive(trace, Leader.model_validate({}))
        for n, (car, trace) in enumerate(zip(car_list.cars, traces, strict=True))
    ]
    distances = {
        n: distance._replace(time=distance.time + offsets[n] - time_zero)
        for n, car in enumerate(car_list.cars)
        if (columns := car.gap_column or car.position_columns)
        and (distance := files.lengths(car.options, columns, options.gap_unit))
    }
    for n, distance in distances.items():
        inputs[n]["gap" if options.gaps else "position"] = distance.source
    recording = _with_gaps(recording, grid, distances, options)
    notes, warnings = check_order(recording, car_list, options)
    names, start = [car.name for car in car_list.cars], float(grid[0])
    recording, stuck = sensors.without_stuck_speeds(recording, start)
    warnings += [*sensors.check_distances(recording, names, options), *stuck]
    recording, repairs = sensors.without_gap_outliers(recording)
    warnings += sensors.jump_warnings(recording, start)
    notes += [*_reader_notes(car_list, traces), *_distance_notes(distances, options), *repairs]
    warnings += [*_clock_warnings(options, car_list, traces), *_sampling_warnings(recording)]
    extent = {"start": round(start, 6), "duration": round(float(recording.time[-1]), 6)}
    summary_keys = extent | {"smoothing": options.smoothing, "inputs": inputs, "notes": notes}
    return FieldTest(recording, names, summary_keys, warnings)


def _speeds(
    options: PlatoonOptions, car_list: CarList, files: Files, offsets: list[float]
) -> tuple[list[Trace], float]:
    """Each car's speed within the window, and the time on the leader's clock that counts as 0."""
    sources = [car.options for car in car_list.cars]
    first_times = None
    if options.start is not None or options.end is not None:
        first_times = []
        for car, offset in zip(car_list.cars, offsets, strict=True):
            with _naming_in_errors(car):
                first_times.append(files.first_time(car.options) + offset)
        for n, delay in enumerate(np.subtract(first_times, first_times[0]).round(6).tolist()):
            if options.end and delay >= options.end:
                raise _ask_for_offsets(options, car_list, np.array(first_times))
            window = {
                "start": max((options.start or 0) - delay, 0.0),
                "end": options.end and options.end - delay,
            }
            sources[n] = sources[n].model_copy(update=window)
    traces = []
    for car, source in zip(car_list.cars, sources, strict=True):
        with _naming_in_errors(car):
            traces.append(files.drive(source))
    for car, trace in zip(car_list.cars, traces, strict=True):
        if trace.signal != "speed":
            raise InputError(
                f"{car.name} has an acceleration and no speed. Name that with --speed."
            )
    return traces, first_times[0] if first_times else traces[0].origin + offsets[0]


@contextmanager
def _naming_in_errors(car: CarSource) -> Iterator[None]:
    """Add the car's name to a reader's errors, since it may be one sheet or some rows of a file."""
    prefix = "" if car.name == car.options.path.name else f"reading {car.name}: "
    try:
        yield
    except MissingOptionsError as error:
        problems = [prefix + error.problems[0], *error.problems[1:]]
        raise PlatoonQuestionError(error.path, error.options, problems, error.missing) from None
    except FileError as error:
        raise FileError(error.path, prefix + error.problem) from None


def _shared_time(options: PlatoonOptions, car_list: CarList, sample_times: list[Floats]) -> Floats:
    first_times = np.array([times[0] for times in sample_times])
    shared = min(times[-1] for times in sample_times) - first_times.max()
    if shared < MIN_COMMON_TIME <= min(np.ptp(times) for times in sample_times):
        raise _ask_for_offsets(options, car_list, first_times)
    if not MIN_COMMON_TIME <= shared <= LONGEST_RUN:
        raise InputError(
            f"the cars were recorded together for {max(shared, 0):g} s, and that must be from "
            f"{MIN_COMMON_TIME:g} to {LONGEST_RUN} s. Check --start, --end and the unit of the "
            "times."
        )
    return np.asarray(first_times.max() + np.arange(int(shared / GRID_STEP + 1e-3) + 1) * GRID_STEP)


def _ask_for_offsets(options: PlatoonOptions, car_list: CarList, first_times: Floats) -> InputError:
    worst = int(np.abs(first_times - first_times[0]).argmax())
    delay = first_times[worst] - first_times[0]
    problem = (
        f"the cars have too little time in common: {car_list.cars[worst].name} starts "
        f"{abs(delay):.10g} s {'after' if delay > 0 else 'before'} {car_list.cars[0].name}."
    )
    if car_list.share_a_clock:
        return InputError(f"{problem} Check the window, and name only cars that drove together.")
    offsets = np.add(options.offsets or 0, first_times[0] - first_times)
    return options.ask(
        f"{problem} If their clocks differ, give the seconds to add to each. If all loggers were "
        f"started at once, those are {','.join(f'{offset:.12g}' for offset in offsets)}.",
        offsets=Placeholder("A,B,…"),
    )


def on_grid(grid: Floats, time: Floats, values: Floats) -> tuple[Floats, Mask]:
    """Resample onto the grid, averaging faster samples. The mask is False in a hole."""
    step = typical_step(time)
    after = np.searchsorted(time, grid).clip(1, len(time) - 1)
    is_known = time[after] - time[after - 1] <= max(MAX_BRIDGED_PAUSE, GAP * step)
    is_known &= (grid > time[0] - GRID_STEP) & (grid < time[-1] + GRID_STEP)
    interpolated = np.interp(grid, time, values)
    if step > 0.75 * GRID_STEP:
        return interpolated, is_known
    shifts = np.linspace(-0.5, 0.5, 2 * min(round(GRID_STEP / step), 50) + 1)[1::2] * GRID_STEP
    return np.mean([np.interp(grid + shift, time, values) for shift in shifts], axis=0), is_known


def _with_gaps(
    recording: Recording,
    grid: Floats,
    distances: dict[int, RecordedDistances],
    options: PlatoonOptions,
) -> Recording:
    gaps, has_gap, resampled = recording.gaps.copy(), recording.has_gap.copy(), {}
    for n, distance in distances.items():
        sampled = [on_grid(grid, distance.time, row) for row in distance.values]
        resampled[n] = np.array([row for row, _ in sampled]), sampled[0][1]
    for n in recording.followers if distances else ():
        values, is_known = resampled[n]
        if options.gaps:
            gap, is_known = values[0], is_known & (values[0] != 0)  # a radar's mark for no target
        else:
            gap = np.linalg.norm(resampled[n - 1][0] - values, axis=0) - options.length
            is_known = is_known & resampled[n - 1][1]
        if is_known.mean() < 0.1:
            raise InputError(
                f"vehicle {n} has hardly any gap within the window, by {distances[n].source}. "
                "Check the column, or leave out --gaps and --positions."
            )
        gaps[:, n], has_gap[:, n] = np.interp(grid, grid[is_known], gap[is_known]), is_known
    return replace(recording, gaps=gaps, has_gap=has_gap)


def _reader_notes(car_list: CarList, traces: list[Trace]) -> list[str]:
    """The reader's notes, each said once for all the cars that it holds for."""
    vehicles: dict[str, list[int]] = {}
    for n, (car, trace) in enumerate(zip(car_list.cars, traces, strict=True)):
        column = re.compile(f"(column )?{re.escape(repr(car.name))}")
        # A single drive is bridged everywhere, but here a long pause is a hole.
        notes = [note for note in trace.notes if not note.startswith("Bridged ")]
        if pauses := [length for _, length in trace.gaps if length <= MAX_BRIDGED_PAUSE]:
            bridged = f"{counted(len(pauses), 'pause')} of up to {max(pauses):.3g} s"
            notes.append(f"Bridged {bridged} with straight lines.")
        for note in notes:
            vehicles.setdefault(column.sub("the speed's column", note), []).append(n)
    return [f"{named(numbers).capitalize()}: {note}" for note, numbers in vehicles.items()]


def _distance_notes(distances: dict[int, RecordedDistances], options: PlatoonOptions) -> list[str]:
    notes = []
    if not all(distance.is_unit_stated for distance in distances.values()):
        notes.append("Distances that name no unit are read in metres. --gap-unit changes that.")
    if options.positions:
        notes.append(f"A gap is the distance between two cars, less --length {options.length:g}.")
    return notes


def _clock_warnings(options: PlatoonOptions, car_list: CarList, traces: list[Trace]) -> list[str]:
    is_restarted = all(trace.origin <= (options.start or 0) + 1 for trace in traces)
    if car_list.share_a_clock or options.offsets or not is_restarted:
        return []
    return [
        "The cars' clocks may each count from their own logger's start, and are taken to agree. "
        "If they do not, give the seconds to add to each clock with --offsets."
    ]


def _sampling_warnings(recording: Recording) -> list[str]:
    warnings, missing = [], 1 - recording.has_speed.mean(axis=0)
    if vehicles := np.flatnonzero(missing > 0).tolist():
        warnings.append(
            f"The speed has holes in {named(vehicles)}, for up to {100 * missing.max():.2g}% of "
            "the time. Gains and errors leave those out, and an extreme may lie in one."
        )
    if slow := np.flatnonzero(recording.sample_periods > 1.01 * recording.smoothing).tolist():
        warnings.append(
            f"{counted(len(slow), 'logger').capitalize()} took a sample only every "
            f"{recording.sample_periods.max():.2g} s, so quicker motion is unseen, and peaks are "
            "too low."
        )
    return warnings
