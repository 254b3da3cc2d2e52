"""The table of what is measured of each car's motion, and the record that holds the values.

Runs, studies, exports and reports all follow `MEASURES`. A new measure is an entry there, with a
function that gives its value over one piece of motion.

"""

import operator
from collections.abc import Callable, Collection
from functools import reduce
from math import inf, nan
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from network.records import Struct, Structs
from network.units import NEVER, SECOND, Floats, Records
from nodes.jit import inlined
from nodes.lanes import scratch_like
from nodes.vehicle.car import Car, is_leader
from nodes.vehicle.extremes import COLLISION_GAP, closing_rate, extremes, peak, turning_point
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.series import derivative, value
from nodes.vehicle.signals import gap_series, speed

NOT_CLOSING = 1e-6
"""A time to collision of more than 10⁶ s is none."""
STANDSTILL = 1e-3
"""In m/s. A slower car has no time gap."""


class MeanRate(NamedTuple):
    """A logged signal's mean rate of change over `seconds`, passed through the function `size`."""

    signal: str
    seconds: float
    size: Callable[[Floats], Floats]


class Measure(NamedTuple):
    """One figure of a car's motion, taken over continuous time."""

    name: str
    """Its key in results."""
    heading: str
    """Its column's heading, with its unit."""
    decimals: int
    kind: Literal["least", "greatest", "total"]
    """How the values of a run's pieces combine. A study keeps its worst run's."""
    of_piece: Callable[[Car, Piece, float], float] | None = None
    """An `inlined` function of a car, a piece and its length in seconds. The plain extremes of
    the motion need none: they are fields of `Metrics`, and the kernel finds them in one pass."""
    taken: Literal["always", "in runs", "if required"] = "always"
    """When it is computed. A study leaves out a slow measure unless a requirement needs it."""
    moving_average: MeanRate | None = None
    """In place of `of_piece`, for the greatest moving average."""


@inlined
def _time_to_collision(car: Car, piece: Piece, length: float) -> float:
    gap = scratch_like(piece.v, TERMS)
    gap_series(car, piece, gap)
    least, rate = extremes(gap, 0, length)[0], closing_rate(gap, length)
    time = 1.0 / rate if least > 0 and rate > NOT_CLOSING else inf
    return inf if is_leader(car) else 0.0 if least < COLLISION_GAP else time


@inlined
def _time_gap(car: Car, piece: Piece, length: float) -> float:
    gaps = scratch_like(piece.v, TERMS)
    gap_series(car, piece, gaps)
    first, last = speed(car, piece, 0 * length), speed(car, piece, length)
    last_gap = value(gaps, length)
    slope = derivative(gaps, 1, length) * last - last_gap * derivative(piece.v, 1, length)
    turn = turning_point(gaps[1] * first - gaps[0] * piece.v[1], slope, length)
    least = min(
        _time_to_cover(gaps[0], first),
        _time_to_cover(value(gaps, turn), speed(car, piece, turn)),
        _time_to_cover(last_gap, last),
    )
    return inf if is_leader(car) else least


@inlined
def _time_to_cover(gap: float, speed: float) -> float:
    return max(gap, 0.0) / speed if speed > STANDSTILL else inf


@inlined
def _jerk(car: Car, piece: Piece, length: float) -> float:
    return peak(piece.v, 2, length)


MEASURES = (
    Measure("min_gap", "least\ngap\n(m)", 2, "least"),
    Measure("max_spacing_error", "peak\nspacing\nerror\n(m)", 3, "greatest"),
    Measure("peak_deceleration", "peak\nbraking\n(m/s²)", 2, "greatest"),
    Measure("min_time_to_collision", "least\nTTC\n(s)", 1, "least", _time_to_collision, "in runs"),
    Measure("peak_jerk", "peak\njerk\n(m/s³)", 2, "greatest", _jerk, "in runs"),
    Measure("peak_acceleration", "peak\naccel.\n(m/s²)", 2, "greatest"),
    Measure("min_speed", "least\nspeed\n(m/s)", 2, "least"),
    Measure("max_speed", "top\nspeed\n(m/s)", 2, "greatest"),
    Measure("min_time_gap", "least\ntime gap\n(s)", 2, "least", _time_gap, "in runs"),
    # The means by which ISO 15622 limits an ACC.
    Measure(
        "max_deceleration",
        "braking\nover 2 s\n(m/s²)",
        2,
        "greatest",
        None,
        "if required",
        MeanRate("speed", 2.0, np.negative),
    ),
    Measure(
        "max_jerk",
        "jerk\nover 1 s\n(m/s³)",
        2,
        "greatest",
        None,
        "if required",
        MeanRate("acceleration", 1.0, np.abs),
    ),
)
"""In order of priority: a narrow table drops the last ones first."""
MEASURE_INDEX = {measure.name: index for index, measure in enumerate(MEASURES)}


class Metrics(Struct):
    """A car's results so far, in SI units. Instants are in nanoseconds, or NEVER."""

    watch_from: int
    """From here on, `transient_energy` is added up."""

    chi_energy: float
    """NaN under a sampled law, which has no χ."""
    acceleration_energy: float
    transient_energy: float
    """∫(v'² + (χ − u)²), which stops growing at any equilibrium."""

    min_gap: float
    max_spacing_error: float
    peak_deceleration: float
    peak_acceleration: float
    min_speed: float
    max_speed: float
    values: Annotated[Floats, len(MEASURES)]
    """The other measures, by their index in MEASURES. NaN marks one that is not taken."""
    times: Annotated[Floats, len(MEASURES)]
    """About when each measure that a requirement can name had its value, in seconds."""
    collided_at: int
    diverged_at: int
    is_self_excited: bool
    """Whether the car has moved by itself: on a fallback's other gap, or under users' code."""

    packets_sent: int
    mati_sends: int
    miet_enforced: int
    mati_enforced: int
    miet_broken_at: int
    mati_broken_at: int

    # The state at the end of what has been measured.
    final_v: float
    final_a: float
    final_u: float
    final_u_hat: float
    final_chi: float
    final_stale_speed: float
    """How far the speeds in a sampled controller's last packets are from the car's speed."""
    is_standing: bool


def values_of(measure: Measure, metrics: Records | Structs[Metrics]) -> Floats:
    """A view of one measure's values in an array of metrics."""
    if measure.name in (Metrics.dtype.names or ()):
        return metrics[measure.name]
    return metrics["values"][..., MEASURE_INDEX[measure.name]]


def measures_taken(required: Collection[str], in_study: bool) -> tuple[str, ...]:
    """The names of the measures that a run takes, given the keys of its requirements."""
    usual = ("always",) if in_study else ("always", "in runs")
    return tuple(m.name for m in MEASURES if m.taken in usual or m.name in required)


def empty_metrics(watch_from: int, taken: Collection[str], has_chi: bool) -> Structs[Metrics]:
    """An array of one car's metrics, before anything has happened."""
    metrics = Metrics.array(1)
    metrics["watch_from"], metrics["values"] = watch_from, nan
    metrics["collided_at"] = metrics["diverged_at"] = NEVER
    metrics["miet_broken_at"] = metrics["mati_broken_at"] = NEVER
    metrics["chi_energy"] = 0.0 if has_chi else nan
    for measure in MEASURES:
        if measure.name in taken:
            values_of(measure, metrics)[:] = inf if measure.kind == "least" else 0.0
    return metrics


@inlined
def note_time(metrics: Metrics, index: int, is_extreme: bool, piece: Piece, length: float) -> None:
    """If the piece gives a measure a new extreme, note the piece's middle as its time."""
    middle = piece.start * (1 / SECOND) + length / 2
    metrics.times[index] = middle if is_extreme else metrics.times[index]


def _then_add(earlier: Any, measure: Measure) -> Any:
    index, of_piece = MEASURE_INDEX[measure.name], measure.of_piece
    combine: Any = {"least": min, "greatest": max, "total": operator.add}[measure.kind]
    assert of_piece

    @inlined
    def add_piece(car: Car, piece: Piece, length: float, metrics: Metrics) -> None:
        earlier(car, piece, length, metrics)
        so_far = metrics.values[index]
        if so_far >= -inf and length > 0:  # NaN marks a measure that is not taken
            metrics.values[index] = combine(so_far, of_piece(car, piece, length))
            note_time(metrics, index, metrics.values[index] != so_far, piece, length)

    return add_piece


add_by_piece: Callable[[Car, Piece, float, Metrics], None] = reduce(
    _then_add,
    (measure for measure in MEASURES if measure.of_piece),
    inlined(lambda car, piece, length, metrics: None),
)
"""Adds a piece to every measure that has an `of_piece`. Compiled code cannot loop over a table."""
