"""A car's results so far. measures.py adds them up."""

from math import inf, nan

from network.records import Struct, Structs
from network.units import NEVER


class Tally(Struct):
    """In SI units, with instants in nanoseconds and NEVER for what has not happened."""

    watch_from: int
    """From here on, `unrest` is added up."""
    measures_ride: bool
    """Whether `peak_jerk` and `max_closing_rate` are wanted."""

    chi_energy: float
    """NaN under a sampled law, which has no χ."""
    acceleration_energy: float
    unrest: float
    """∫(v'² + (χ − u)²), which grows in no equilibrium."""
    min_speed: float
    max_spacing_error: float
    min_gap: float
    peak_deceleration: float
    peak_jerk: float
    max_closing_rate: float
    """The reciprocal of the least time to collision."""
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


def empty_tally(watch_from: int, measures_ride: bool, has_chi: bool = True) -> Structs[Tally]:
    """An array of one tally, before anything has happened."""
    tally = Tally.array(1)
    tally["watch_from"], tally["measures_ride"] = watch_from, measures_ride
    tally["min_gap"] = tally["min_speed"] = inf
    tally["collided_at"] = tally["diverged_at"] = NEVER
    tally["chi_energy"] = 0.0 if has_chi else nan
    return tally
