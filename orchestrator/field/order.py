"""Checks the order of a recorded platoon's cars, and their clocks, against their motion.

Two things must hold for a car and the one ahead of it: it repeats that car's accelerations a little
later, and its gap changes at their relative speed.
"""

from itertools import pairwise

import numpy as np

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.field.cars import CarList, numbers_in
from orchestrator.field.options import PlatoonOptions
from orchestrator.field.recording import (
    GRID_STEP,
    Recording,
    away_from_holes,
    smoothed,
    time_derivative,
)
from orchestrator.reading.source import Placeholder

MIN_CORRELATION = 0.5
"""The least correlation of two cars' accelerations at which their lag means something."""
MIN_LAG = 0.25
"""In seconds. A smaller lag shows no order: a car that hears the leader can move with the one
ahead.
"""
MIN_RELATIVE_SPEED = 0.2
"""In m/s. A smaller relative speed may be noise."""
MIN_RESIDUAL = 0.02
"""In m/s. If speeds and a gap agree more closely than this, the clocks are taken as right."""
LARGEST_OFFSET = 30.0
"""The largest difference between two clocks that is searched for, in seconds."""
FEET_PER_METRE = 1 / 0.3048


def check_order(
    recording: Recording, car_list: CarList, options: PlatoonOptions
) -> tuple[list[str], list[str]]:
    """Notes and warnings. Raises InputError if the motion contradicts the order, or leaves it open.

    With `trust`, a contradiction is only a warning.
    """
    names, contradictions, warnings = [car.name for car in car_list.cars], [], []
    ratios = {n: _gap_rate_ratio(*speeds_and_gap_rate(recording, n)) for n in recording.followers}
    errors = [0.0, *(_clock_error(recording, n) if options.gaps else 0.0 for n in ratios)]
    if any(errors):
        problem, offsets = _clock_problem(names, errors, options)
        if not (car_list.share_a_clock or options.trust):
            remedy = "Correct the clocks or the order; or, if all is right, add --trust."
            raise options.ask(f"{problem} {remedy}", offsets=offsets)
        warnings.append(f"As read, {problem} To correct the clocks, add --offsets {offsets}.")
    for n, ratio in ratios.items():
        lag, correlation = recording.lag(n - 1, n)
        agrees = ratio is not None and _is_near_one(ratio)
        # A distance between positions changes with the speeds, whichever cars they belong to.
        if options.gaps and agrees:
            continue
        if correlation > MIN_CORRELATION and lag < -MIN_LAG:
            problem = f"{names[n]} moves {-lag:g} s before {names[n - 1]}, and not after it."
            contradictions.append(_ask_for_order(recording, car_list, options, problem))
        elif not car_list.is_order_given and (correlation <= MIN_CORRELATION or lag <= MIN_LAG):
            problem = f"the motion does not show that {names[n]} follows {names[n - 1]}."
            raise _ask_for_order(recording, car_list, options, problem)[1]
        elif ratio is not None and not agrees and not errors[n]:
            contradictions.append(_ask_for_gap(names, n, ratio, options))
    if contradictions and not (options.trust and car_list.is_order_given):
        raise contradictions[0][1]
    note = f"Took the cars in the order {', '.join(names)}, which their motion agrees with."
    warnings += [f"As read, {problem}" for problem, _ in contradictions]
    notes = [] if car_list.is_order_given else [note]
    return notes, [*warnings, *_skipped_number_warnings(car_list)]


def _is_near_one(ratio: float) -> bool:
    return 0.6 < ratio < 1.6


def speeds_and_gap_rate(recording: Recording, n: int) -> tuple[Floats, Floats, Floats]:
    """The speed ahead of follower n, its own speed, and its gap's derivative. NaN near a hole."""
    speeds, gap = recording.smoothed_speeds(1.0), smoothed(recording.gaps[:, n], 1.0)
    speeds[~away_from_holes(recording.has_speed, 2.0)] = np.nan
    rate = np.where(away_from_holes(recording.has_gap[:, n], 2.0), time_derivative(gap), np.nan)
    return speeds[:, n - 1], speeds[:, n], rate


def _gap_rate_ratio(ahead: Floats, behind: Floats, rate: Floats) -> float | None:
    """The gap's rate over the relative speed, where that is large. None if it never is."""
    if (is_known := np.isfinite(ahead + behind + rate)).sum() < 50:
        return None
    relative, rate = (ahead - behind)[is_known], rate[is_known]
    relative = relative - np.median(relative)  # two speedometers seldom agree
    is_clear = np.abs(relative) > max(MIN_RELATIVE_SPEED, np.percentile(np.abs(relative), 70))
    if is_clear.sum() < 30:
        return None
    return float(np.median((rate - np.median(rate))[is_clear] / relative[is_clear]))


def _clock_error(recording: Recording, n: int) -> float:
    """By how much a follower's clock is behind that of the car ahead, or 0 unless that is clear.

    The follower's speed and gap give the speed ahead, on the follower's own clock. A gap in feet
    looks much like a wrong clock, so a shift must also explain more than that would.
    """
    ahead, behind, rate = speeds_and_gap_rate(recording, n)
    max_shift = min(round(LARGEST_OFFSET / GRID_STEP), len(behind) // 4)
    shifts = np.arange(-max_shift, max_shift + 1)
    instants = np.arange(0, len(behind), len(behind) // 2000 + 3)
    padded = np.pad(ahead, max_shift, constant_values=np.nan)
    shifted = padded[instants + max_shift + shifts[:, None]]
    in_feet = (ahead - behind - rate / FEET_PER_METRE)[instants]
    residuals = np.ma.masked_invalid(np.vstack([shifted - (behind + rate)[instants], in_feet]))
    *spreads, spread_in_feet = residuals.std(axis=1).filled(np.inf)
    best = int(np.argmin(spreads))
    ratio = _gap_rate_ratio(padded[best : best + len(behind)], behind, rate)
    # A shift loses one end of the window, and must not win merely by that.
    is_lost = np.ma.getmaskarray(residuals[best])
    unshifted = np.ma.filled(np.ma.masked_where(is_lost, residuals[max_shift]).std(), 0.0)
    is_clear = unshifted > MIN_RESIDUAL and spreads[best] < min(unshifted / 2, spread_in_feet)
    is_clear &= ratio is None or _is_near_one(ratio)
    return (
        float(shifts[best] * GRID_STEP)
        if is_clear and abs(shifts[best] * GRID_STEP) > MIN_LAG
        else 0.0
    )


def _clock_problem(
    names: list[str], errors: list[float], options: PlatoonOptions
) -> tuple[str, str]:
    """The problem in words, and the value of --offsets that corrects it."""
    n, offsets = int(np.abs(errors).argmax()), np.add(options.offsets or 0, np.cumsum(errors))
    problem = (
        f"the gap of {names[n]} fits only if its clock is {abs(errors[n]):.3g} s "
        f"{'behind' if errors[n] > 0 else 'ahead of'} that of {names[n - 1]}, or else it is the "
        "gap to another car."
    )
    return problem, ",".join(f"{round(offset, 3):.12g}" for offset in offsets)


def _ask_for_order(
    recording: Recording, car_list: CarList, options: PlatoonOptions, problem: str
) -> tuple[str, InputError]:
    """The problem, and an error that offers the order in which the cars move, if it is clear."""
    cars = range(len(car_list.cars))
    lags = [[recording.lag(ahead, behind) for ahead in cars] for behind in cars]

    def follows(behind: int, ahead: int, min_lag: float) -> bool:
        lag, correlation = lags[behind][ahead]
        return lag > min_lag and correlation > MIN_CORRELATION

    order = sorted(cars, key=lambda n: sum(follows(n, other, 0) for other in cars))
    is_clear = all(follows(behind, ahead, MIN_LAG) for ahead, behind in pairwise(order))
    by_motion = ",".join(car_list.cars[n].name for n in (order if is_clear else cars))
    text = f"{problem} Give the cars in order, the leader first"
    text += f"; by their motion, that is {by_motion}." if is_clear else f", from {by_motion}."
    if not car_list.share_a_clock:
        text += " If their clocks differ, add --offsets."
    if car_list.is_order_given:
        text += " If all is right, add --trust."
    if car_list.listing_option == "files" or (options.gaps and car_list.listing_option == "speeds"):
        return problem, InputError(text)  # more than one option would have to change
    answer = by_motion if is_clear else Placeholder("A,B,…")
    return problem, options.ask(text, **{car_list.listing_option: answer})


def _ask_for_gap(
    names: list[str], n: int, ratio: float, options: PlatoonOptions
) -> tuple[str, InputError]:
    problem = (
        f"the gap between {names[n - 1]} and {names[n]} changes {ratio:.2g} times as fast as "
        "their speeds say."
    )
    if abs(ratio / FEET_PER_METRE - 1) < 0.15 and not options.gap_unit:
        return problem, options.ask(f"{problem} Is it in feet?", gap_unit="ft")
    return problem, InputError(
        f"{problem} Check the order of the cars, that each gap is to the car ahead, and the units "
        "(--unit, --gap-unit); or, if all is right, add --trust."
    )


def _skipped_number_warnings(car_list: CarList) -> list[str]:
    numbered = [(car.name, numbers_in(car.name)) for car in car_list.cars]
    if car_list.listing_option != "speeds" or any(name.isdecimal() for name, _ in numbered):
        return []
    return [
        f"The names skip from {ahead} to {behind}. If cars drove between them, that gain is the "
        "product of several."
        for (ahead, first), (behind, second) in pairwise(numbered)
        if len(first) == len(second) == 1 and second[0] > first[0] + 1
    ]
