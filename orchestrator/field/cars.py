"""Finds the cars of a recorded platoon, which may be columns, groups of rows, sheets or files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from orchestrator.errors import InputError
from orchestrator.field.options import PlatoonOptions
from orchestrator.reading.drives.together import Contents, Files
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import Placeholder, listed

MAX_UNNAMED_CARS = 20
"""A file with more cars than this holds general traffic, so the user must name the platoon's."""

_CAR_NUMBER_OR_ROLE = re.compile(r"\d+|lead(er|ing)?|follow(er|ing)", re.IGNORECASE)


@dataclass(frozen=True)
class CarSource:
    """Where one car's signals are."""

    name: str
    options: TraceOptions
    gap_column: str | None = None
    position_columns: str | None = None
    """One column for each coordinate, with commas between."""


@dataclass(frozen=True)
class CarList:
    """The cars, from the leader back."""

    cars: list[CarSource]
    listing_option: Literal["speeds", "cars", "files"]
    is_order_given: bool
    """If not, the cars are sorted by name."""
    share_a_clock: bool


def find_cars(options: PlatoonOptions, files: Files) -> CarList:
    """The cars that the options name, or else those that the file seems to hold."""
    if len(options.files) > 1:
        car_list = _in_files(options)
    elif options.speeds:
        if options.cars or options.id_column or options.asked_column:
            raise InputError("--speeds names the cars. Leave out --cars, --id and --speed.")
        car_list = _in_columns(options, options.speeds)
    else:
        car_list = _in_one_file(options, files.contents(options.of_car(), options.id_column))
    names = [car.name for car in car_list.cars]
    if len(names) < 2:
        raise InputError("a platoon has at least two cars. For one drive, use `platoon trace`.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice. Name each car once, the leader first.")
    return replace(car_list, cars=_with_distances(car_list, options))


def _in_files(options: PlatoonOptions) -> CarList:
    paths = options.files
    columns: Sequence[object] = options.speeds or [options.speed_column for _ in paths]
    if options.cars or options.id_column or len(columns) != len(paths):
        raise InputError(
            "each of several files is one car. Name their speed's column with --speed, or one "
            "for each with --speeds, and leave out --cars and --id."
        )
    names = [Path(path).name for path in paths]
    names = names if len(set(names)) == len(names) else paths
    cars = [
        CarSource(name, options.of_car(trace=path, speed_column=column))
        for name, path, column in zip(names, paths, columns, strict=True)
    ]
    return CarList(cars, "files", is_order_given=True, share_a_clock=False)


def _in_columns(options: PlatoonOptions, columns: Sequence[str]) -> CarList:
    cars = [CarSource(column, options.of_car(speed_column=column)) for column in columns]
    return CarList(cars, "speeds", is_order_given=bool(options.speeds), share_a_clock=True)


def _in_one_file(options: PlatoonOptions, contents: Contents) -> CarList:
    if len(contents.identifiers) > 1:
        problem = f"several columns may tell the cars apart: {listed(contents.identifiers)}."
        raise options.ask(problem, id_column=Placeholder("COLUMN"))
    for column, values in contents.identifiers.items():
        cars = [
            CarSource(name, options.of_car(where={**(options.where or {}), column: name}))
            for name in _cars_in_order(options, values, f"column {column!r} has")
        ]
        return CarList(cars, "cars", is_order_given=bool(options.cars), share_a_clock=True)
    if len(contents.speeds) > 1 and not (options.cars or options.asked_column):
        return _in_columns(options, _speed_columns(options, contents.speeds))
    if len(contents.sheets) > 1:
        names = _cars_in_order(options, contents.sheets, "its sheets are")
        cars = [CarSource(name, options.of_car(sheet=name)) for name in names]
        return CarList(cars, "cars", is_order_given=bool(options.cars), share_a_clock=False)
    raise InputError(
        f"{options.files[0]}: cannot tell its cars apart. Name their speeds' columns with --speeds "
        "A,B,… (the leader first), or the column of identifiers with --id; or give a file for each."
    )


def _cars_in_order(options: PlatoonOptions, names: list[str], where: str) -> list[str]:
    if options.cars:
        return options.cars
    if len(names) > MAX_UNNAMED_CARS:
        problem = f"{where} {listed(names)}. Name the platoon's cars, the leader first."
        raise options.ask(problem, cars=Placeholder("A,B,…"))
    return _sorted_by_name(names)


def _speed_columns(options: PlatoonOptions, columns: list[str]) -> list[str]:
    """Columns whose names differ only in the car's number or role, if just one set does."""
    by_signal = defaultdict(list)
    for column in columns:
        by_signal[_CAR_NUMBER_OR_ROLE.sub("", column)].append(column)
    groups = [_sorted_by_name(names) for names in by_signal.values() if len(names) > 1] or [columns]
    if len(groups) == 1 and len(groups[0]) == len(columns):
        return groups[0]
    listing = "".join(f"\n  {','.join(names)}" for names in groups[:8])
    problem = f"name one speed for each car, the leader first. These go together:{listing}"
    raise options.ask(problem, speeds=Placeholder("A,B,…"))


def _sorted_by_name(names: list[str]) -> list[str]:
    """Sort names: a leader first, and the others by the numbers in them."""
    return sorted(names, key=lambda name: ("lead" not in name.lower(), numbers_in(name)))


def numbers_in(name: str) -> list[int]:
    """The whole numbers in a car's name."""
    return [int(digits) for digits in re.findall(r"\d{1,18}", name)]


def _with_distances(car_list: CarList, options: PlatoonOptions) -> list[CarSource]:
    """Add each car's gap or position columns. Unless the cars are columns, one name serves all."""
    (leader, *followers), in_columns = car_list.cars, car_list.listing_option == "speeds"
    if gaps := options.gaps:
        gaps = gaps * len(followers) if len(gaps) == 1 and not in_columns else gaps
        if len(gaps) != len(followers):
            raise InputError(
                f"--gaps names {len(gaps)} columns, for {len(followers)} followers. Name each "
                "follower's gap to the car ahead, from the front."
            )
        pairs = zip(followers, gaps, strict=True)
        return [leader, *(replace(car, gap_column=gap) for car, gap in pairs)]
    if columns := options.positions:
        columns = columns if in_columns else columns * len(car_list.cars)
        coordinates, left_over = divmod(len(columns), len(car_list.cars))
        if left_over or coordinates > 3:
            raise InputError(
                "--positions takes one to three coordinates of a car: as x,y or, where the cars "
                "are columns, as x1,y1,x2,y2,… for them all."
            )
        return [
            replace(
                car, position_columns=",".join(columns[coordinates * n : coordinates * (n + 1)])
            )
            for n, car in enumerate(car_list.cars)
        ]
    return car_list.cars
