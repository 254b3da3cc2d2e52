"""Puts the results of `platoon measure` and `platoon calibrate` into sentences and tables.

`summary` is the command's JSON, whose keys docs/reference/output.md lists. A calibration is fitted
to the first part of the recording, and validated on the rest.
"""

from collections.abc import Iterator, Sequence

from orchestrator.planning.inputs import describe_input
from orchestrator.reading.source import counted
from orchestrator.wording.common import (
    ResultText,
    Statement,
    Summary,
    growth_statement,
    named,
    where_gain,
    why_no_gain,
)
from orchestrator.wording.tables import Columns, TextTable, cell, measure_columns, tabulate

_VERDICTS = {True: "grew", False: "did not", None: "undecided"}
_CUT_OFF = {
    "start": "begins in a manoeuvre, whose remainder is most of the motion of {}",
    "end": "ends in a manoeuvre, and so cuts off the response of {}",
}
_ERRORS: Columns = {
    "speed_rmse": ("speed\nerror\n(m/s)", ".3f"),
    "gap_rmse": ("gap\nerror\n(m)", ".2f"),
    "acceleration_rmse": ("accel.\nerror\n(m/s²)", ".3f"),
}
_MARKS = {"undetermined": "?", "at_bound": "*"}
MIN_EXPLAINED_VARIANCE = 0.8
"""An actuator's model should explain at least this share of the variance."""
MIN_MOTION_RATIO = 0.3
"""A part of the window is of little use if the leader's RMS acceleration in it is below this share
of that in the other part."""
GAIN_MARGIN, MAX_GAIN_RATIO = 0.02, 1.1
"""A model's gain gets a warning if it is GAIN_MARGIN outside the recorded gain's interval, or off
that gain by the factor MAX_GAIN_RATIO. The interval alone would be too lenient: it allows for other
drives, whereas both gains are of the same drive."""


def _with_interval(gain: float, interval: Sequence[float]) -> str:
    return f"{gain:.3f} ({cell(interval, '.3f')})"


def text_of_measurement(summary: Summary) -> ResultText:
    """A measured platoon's verdict, warnings and main figures in words."""
    followers, remarks = summary["vehicles"][1:], []
    if (gain := summary["head_to_tail_gain"]) is not None:
        figure = _with_interval(gain, summary["head_to_tail_interval"])
        remarks.append(f"Head-to-tail gain in acceleration: {figure}.")
    if gaps := [
        (car["min_gap"], car["vehicle"]) for car in followers if car["min_gap"] is not None
    ]:
        remarks.append("Least gap: {:.2f} m, ahead of vehicle {}.".format(*min(gaps)))
    if unrelated := [car["vehicle"] for car in followers if _is_unrelated(car)]:
        remarks.append(
            f"The motion of {named(unrelated)} has little in common with that of the car ahead, "
            "so that gain is mostly due to noise or to the car's own motion."
        )
    if summary["grew"] is not None and (cut := _cut_off_clause(followers)):
        remarks.append(f"Not every pair can be judged: {cut}")
    remarks.append(f"{_describe_window(summary)}, smoothed over {summary['smoothing']:g} s.")
    details = [
        "Each interval allows for noise, for the smoothing and for the recording's length. The "
        "gains are of this drive: another may excite the cars at other frequencies."
    ]
    return ResultText([_growth_statement(summary)], summary["warnings"], remarks, details)


def _is_unrelated(car: Summary) -> bool:
    return car["related"] is False and not car.get("cut_off")


def _cut_off_clause(followers: list[Summary]) -> str | None:
    """A clause on the manoeuvres that the window's start or end cuts off, if it cuts any."""
    clauses = [
        words.format(named(cars))
        for end, words in _CUT_OFF.items()
        if (cars := [car["vehicle"] for car in followers if car.get("cut_off") == end])
    ]
    advice = "Start and end it at a steady speed, with a whole manoeuvre of the leader between."
    return f"the window {'; and it '.join(clauses)}. {advice}" if clauses else None


def _describe_window(summary: Summary) -> str:
    start, end = summary["start"], summary["start"] + summary["duration"]
    return f"The window is from {start:g} to {end:g} s after the first sample"


def _growth_statement(summary: Summary) -> Statement:
    followers = summary["vehicles"][1:]
    if not summary["deciding"]:
        if followers[0]["acceleration_gain"] is None and _is_steady(summary["vehicles"][0]):
            return why_no_gain([])
        return Statement("open", "Undecided", "no pair was recorded together for long enough.")
    car = summary["vehicles"][summary["deciding"]["vehicle"]]
    figure = _with_interval(car["acceleration_gain"], car["acceleration_interval"])
    largest = f"the largest is {figure}, {where_gain(car['vehicle'], 'acceleration')}."
    if summary["grew"] is not None:
        return growth_statement([follower["grew"] for follower in followers], largest)
    if cut := _cut_off_clause(followers):
        return Statement("open", "Undecided", cut)
    if car["grew"] is not None:
        lacking = [other["vehicle"] for other in followers if other["acceleration_gain"] is None]
        return Statement("open", "Undecided", f"there is no gain for {named(lacking)}.")
    count = sum(other["grew"] is None and other["related"] is not None for other in followers)
    spans = f"the interval spans 1 for {count} of {len(followers)} pairs"
    return Statement("open", "Undecided", f"{spans}, and of those {largest}")


def _is_steady(vehicle: Summary) -> bool:
    return bool(vehicle["max_speed"] - vehicle["min_speed"] < 0.01)


def table_of_measurement(summary: Summary) -> TextTable:
    """A row for each car, with its gain and the measures of a run."""
    rows = [
        car | {"verdict": _VERDICTS[car["grew"]] if car["vehicle"] else None}
        for car in summary["vehicles"]
    ]
    first = {
        "vehicle": ("vehicle", "d"),
        "acceleration_gain": ("accel.\ngain", ".3f"),
        "acceleration_interval": ("interval", ".3f"),
        "verdict": ("verdict", ""),
        "mean_time_gap": ("mean\ntime gap\n(s)", ".2f"),
    }
    last = {"lag": ("lag\n(s)", ".1f"), "name": ("name", "")}
    return tabulate(first | dict(measure_columns()) | last, rows, essential_columns=4)


def what_was_read(summary: Summary) -> Iterator[str]:
    """A sentence on the data that was read for each car, or for each signal of an actuator."""
    for entry in summary["inputs"]:
        if "speed" not in entry:
            clauses = (
                f"{entry['acceleration']}; time from {entry['time']}; {entry['samples']} samples"
            )
            yield f"Read {entry['file']} ({entry['key']}): {clauses}."
            continue
        is_named = entry["name"] == entry["file"] or repr(entry["name"]) in entry["speed"]
        key = entry["key"] if is_named else f"{entry['key']}, {entry['name']!r}"
        more = "".join(
            f"; {name} from {entry[name]}" for name in ("gap", "position") if name in entry
        )
        yield f"Read {describe_input({**entry, 'key': key}).removesuffix('.')}{more}."


def _fitted_cars(summary: Summary) -> list[Summary]:
    return [car for car in summary["vehicles"] if car["params"]]


def text_of_calibration(summary: Summary) -> ResultText:
    """How well the model repeats the part of the recording that it was not fitted to."""
    validation, cars = summary["validation"], _fitted_cars(summary)
    on_validation = (
        f"on the last {summary['duration'] - summary['split']:.0f} s, which were not fitted"
    )
    remarks = [f"{_describe_window(summary)}."]
    if "actuator" in summary:
        lag, delay = (cars[0]["params"][name] for name in ("actuator_lag", "actuator_delay"))
        headline = f"The actuator has a lag of {lag:.3g} s and a dead time of {delay:.3g} s"
        error = cell(validation["acceleration_rmse"], ".3f")
        detail = f"{on_validation}, the RMS error is {error} m/s²."
        line = "Its gain is {gain:.3f}, and its offset {offset:.3f} m/s²."
        remarks.insert(0, line.format(**summary["actuator"]))
        is_good = not summary["warnings"]
    else:
        laws = " and ".join(dict.fromkeys(car["controller"] for car in cars))
        headline = f"Fitted {laws} to {counted(len(cars), 'follower')}"
        errors = f"{cell(validation['speed_rmse'], '.2f')} m/s"
        if validation["gap_rmse"] is not None:
            errors += f" and {validation['gap_rmse']:.2f} m"
        detail = f"{on_validation}, the simulated string is off by {errors} RMS, on average."
        if has_gains := None not in (validation["real_gain"], validation["model_gain"]):
            real = _with_interval(validation["real_gain"], validation["real_interval"])
            both = f"{real} recorded, and {validation['model_gain']:.3f} modelled"
            remarks.insert(0, f"Head-to-tail gain there: {both}.")
        if names := _parameters_under(cars, "dropped"):
            remark = f"Set to 0, since the fit is as good without: {names}."
            if "sensor_delay" in names:
                remark += " There, actuator_delay stands for both delays."
            remarks.insert(-1, remark)
        is_good = has_gains and not summary["warnings"]
    statement = Statement("good" if is_good else "open", headline, detail)
    return ResultText([statement], summary["warnings"], remarks)


def warnings_on_calibration(summary: Summary) -> list[str]:
    """The warnings on a fitted model, the most important first."""
    cars = _fitted_cars(summary)
    warnings = list(
        _actuator_warnings(summary) if "actuator" in summary else _string_warnings(summary, cars)
    )
    if names := _parameters_under(cars, "undetermined"):
        warnings.append(
            f"The data do not determine {names}. Record a wider range of speeds and manoeuvres, "
            "or give a value that you know with --fix."
        )
    if names := _parameters_under(cars, "at_bound"):
        warnings.append(
            f"At a bound of the search: {names}. Unless that is a delay or a damping of 0, the "
            "law may not suit the car."
        )
    return warnings


def _parameters_under(cars: list[Summary], key: str) -> str:
    """As text, the parameters that the cars list under `key`, each with its vehicles."""
    names = dict.fromkeys(name for car in cars for name in car[key])
    vehicles_of = {name: [car["vehicle"] for car in cars if name in car[key]] for name in names}
    return ", ".join(f"{name} ({named(vehicles_of[name])})" if cars[1:] else name for name in names)


def _actuator_warnings(summary: Summary) -> Iterator[str]:
    if (share := summary["validation"]["explained"]) is None:
        yield "The acceleration does not vary in the last part, so nothing was validated."
    elif share < MIN_EXPLAINED_VARIANCE:
        yield (
            f"A lag and a dead time explain only {max(share, 0):.0%} of the acceleration's "
            "variance in the last part. Check the two columns."
        )
    if abs(summary["actuator"]["gain"] - 1) > 0.1:
        yield "The actuator's gain is far from the 1 that a scenario has. Check the units."


def _string_warnings(summary: Summary, cars: list[Summary]) -> Iterator[str]:
    optimism = ", so a verdict or a certificate of it may be too optimistic"
    for side, word, consequence in ((-1, "understates", optimism), (1, "overstates", "")):
        pairs = [car["vehicle"] for car in cars if _gain_bias(car["validation"]) == side]
        subjects = [named(pairs)] if pairs else []
        if len(cars) > 1 and _gain_bias(summary["validation"]) == side:
            subjects.append("the whole string")
        if subjects:
            yield f"The model {word} the gain of {' and of '.join(subjects)}{consequence}."
    if not (has_gaps := any("gap" in entry or "position" in entry for entry in summary["inputs"])):
        yield (
            "No gaps were recorded, so the model's gaps are a guess and its distance at a "
            "standstill was not fitted. Add --gaps or --positions."
        )
    colliding = [car["vehicle"] for car in cars if car["validation"]["model_min_gap"] < 0]
    if has_gaps and colliding:
        yield f"In the model, the gap of {named(colliding)} falls below zero."
    early, late = summary["leader_rms_accelerations"]
    if min(early, late) <= MIN_MOTION_RATIO * max(early, late):
        part = "was fitted" if early < late else "validates"
        yield f"The leader hardly moves in the part that {part}. Change --split or the window."


def _gain_bias(validation: Summary) -> int:
    """−1 if the model's gain is notably below the recorded one, 1 if above it, and else 0."""
    if validation["real_gain"] is None or (gain := validation["model_gain"]) is None:
        return 0
    low, high = validation["real_interval"]
    if low > 0:  # otherwise the real gain may be all noise
        low = max(low, validation["real_gain"] / MAX_GAIN_RATIO + GAIN_MARGIN)
        high = min(high, validation["real_gain"] * MAX_GAIN_RATIO - GAIN_MARGIN)
    return int(gain > high + GAIN_MARGIN) - int(gain < low - GAIN_MARGIN)


def table_of_validation(summary: Summary) -> TextTable:
    """A row for each fitted car, with its RMS errors and gains in the part that was not fitted."""
    gains = {
        "real_gain": ("real\ngain", ".3f"),
        "real_interval": ("interval", ".3f"),
        "model_gain": ("model's\ngain", ".3f"),
    }
    rows = [{**car, **car["validation"]} for car in _fitted_cars(summary)]
    columns = {"vehicle": ("vehicle", "d"), **_ERRORS, **gains, "name": ("name", "")}
    return tabulate(columns, rows, essential_columns=6)


def table_of_parameters(summary: Summary, with_intervals: bool) -> TextTable:
    """The fitted parameters: a row for each with its interval, or else a column for each car."""
    cars = _fitted_cars(summary)

    def remark(car: Summary, name: str) -> str:
        kinds = {
            "undetermined": "undetermined",
            "at_bound": "at a bound",
            "fixed": "fixed",
            "dropped": "not needed",
        }
        return ", ".join(word for key, word in kinds.items() if name in car[key])

    def marked(car: Summary, name: str) -> str:
        if name not in car["params"]:
            return "- "
        marks = "".join(mark for key, mark in _MARKS.items() if name in car[key])
        return f"{car['params'][name]:.3f}{marks or ' '}"

    if with_intervals:
        rows = [
            [
                str(car["vehicle"]),
                name,
                f"{value:.4g}",
                cell(car["intervals"].get(name), ".3g"),
                remark(car, name),
            ]
            for car in cars
            for name, value in car["params"].items()
        ]
        return TextTable(["vehicle", "parameter", "value", "95% CI", "remark"], rows, 5)
    names = dict.fromkeys(name for car in cars for name in car["params"])
    rows = [[name, *(marked(car, name) for car in cars)] for name in names]
    return TextTable(["vehicle", *(f"{car['vehicle']} " for car in cars)], rows, 2)
