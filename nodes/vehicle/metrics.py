"""The table of what is measured of each car's motion, and the record that holds the values.

Runs, studies, exports and reports all follow `MEASURES`. A new measure is an entry there, with a
function that gives its value over one piece of motion.
"""

from collections.abc import Callable
from functools import reduce
from math import inf, nan
from operator import add
from typing import Annotated, Any, Literal, NamedTuple

from network.records import Struct, Structs
from network.units import NEVER, Floats, Records
from nodes.jit import inlined
from nodes.lanes import scratch_like, where
from nodes.vehicle.car import DRIVER, Car
from nodes.vehicle.extremes import TOUCHING, closing_rate, extremes, peak
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.signals import gap_series

NOT_CLOSING = 1e-6
"""A time to collision of more than 10⁶ s is none."""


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
    in_studies: bool = True
    """False for a measure that would slow a study much."""


@inlined
def _time_to_collision(car: Car, piece: Piece, length: float) -> float:
    gap = scratch_like(piece.v, TERMS)
    gap_series(car, piece, gap)
    least, rate = extremes(gap, 0, length)[0], closing_rate(gap, length)
    time = where((least > 0) & (rate > NOT_CLOSING), 1.0 / max(rate, NOT_CLOSING), inf)
    return where(car.feed == DRIVER, inf, where(least < TOUCHING, 0.0, time))


@inlined
def _jerk(car: Car, piece: Piece, length: float) -> float:
    return peak(piece.v, 2, length)


MEASURES = (
    Measure("min_gap", "least\ngap\n(m)", 2, "least"),
    Measure("max_spacing_error", "spacing\nerror\n(m)", 3, "greatest"),
    Measure("peak_deceleration", "peak\nbraking\n(m/s²)", 2, "greatest"),
    Measure("min_time_to_collision", "least\nTTC\n(s)", 1, "least", _time_to_collision, False),
    Measure("peak_jerk", "peak\njerk\n(m/s³)", 2, "greatest", _jerk, False),
    Measure("peak_acceleration", "peak\naccel.\n(m/s²)", 2, "greatest"),
    Measure("min_speed", "least\nspeed\n(m/s)", 2, "least"),
    Measure("max_speed", "top\nspeed\n(m/s)", 2, "greatest"),
)
"""In the order in which a narrow table keeps them."""
BY_PIECE = [measure.name for measure in MEASURES if measure.of_piece]
"""The names of the values in `Metrics.by_piece`."""


class Metrics(Struct):
    """A car's results so far, in SI units. Instants are in nanoseconds, or NEVER."""

    watch_from: int
    """From here on, `transient_energy` is added up."""
    takes_all_measures: bool
    """Whether to take the measures that studies leave out too."""

    chi_energy: float
    """NaN under a sampled law, which has no χ."""
    acceleration_energy: float
    transient_energy: float
    """∫(v'² + (χ − u)²), which grows in no equilibrium."""

    min_gap: float
    max_spacing_error: float
    peak_deceleration: float
    peak_acceleration: float
    min_speed: float
    max_speed: float
    by_piece: Annotated[Floats, len(BY_PIECE)]
    collided_at: int
    diverged_at: int
    is_self_excited: bool
    """Whether users' code moved the car before it had seen anything move."""

    packets_sent: int
    mati_sends: int
    miet_enforced: int
    mati_enforced: int

    # The state at the end of what has been measured.
    final_v: float
    final_a: float
    final_u: float
    final_u_hat: float
    final_chi: float
    final_stale_speed: float
    """How far the speeds in a sampled controller's packets are from its own."""
    is_standing: bool


def values_of(measure: Measure, metrics: Records | Structs[Metrics]) -> Floats:
    """A view of one measure's values in an array of metrics."""
    if measure.of_piece:
        return metrics["by_piece"][..., BY_PIECE.index(measure.name)]
    return metrics[measure.name]


def empty_metrics(
    watch_from: int, takes_all_measures: bool, has_chi: bool = True
) -> Structs[Metrics]:
    """An array of one car's metrics, before anything has happened."""
    metrics = Metrics.array(1)
    metrics["watch_from"], metrics["takes_all_measures"] = watch_from, takes_all_measures
    metrics["collided_at"] = metrics["diverged_at"] = NEVER
    metrics["chi_energy"] = 0.0 if has_chi else nan
    for measure in MEASURES:
        values_of(measure, metrics)[:] = inf if measure.kind == "least" else 0.0
    return metrics


def _then_add(earlier: Any, measure: Measure) -> Any:
    index, of_piece, in_studies = BY_PIECE.index(measure.name), measure.of_piece, measure.in_studies
    combine: Any = {"least": min, "greatest": max, "total": add}[measure.kind]
    assert of_piece

    @inlined
    def add_piece(car: Car, piece: Piece, length: float, takes_all: bool, metrics: Metrics) -> None:
        earlier(car, piece, length, takes_all, metrics)
        if in_studies or takes_all:
            metrics.by_piece[index] = combine(metrics.by_piece[index], of_piece(car, piece, length))

    return add_piece


add_by_piece: Callable[[Car, Piece, float, bool, Metrics], None] = reduce(
    _then_add,
    (measure for measure in MEASURES if measure.of_piece),
    inlined(lambda car, piece, length, takes_all, metrics: None),
)
"""Adds a piece to every measure that has an `of_piece`. Compiled code cannot loop over a table."""
