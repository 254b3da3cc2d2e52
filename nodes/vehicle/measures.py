"""Adds up what a run reports of a car: its energies and extremes, over continuous time."""

import numpy as np

from network.records import Structs
from network.units import NEVER, SECOND, Floats
from nodes.jit import compiled, inlined, on_the_stack
from nodes.vehicle.car import DRIVER, Car, is_sampled
from nodes.vehicle.dynamics import AT_REST
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.series import derivative, end_of, since, value
from nodes.vehicle.signals import spacing_error
from nodes.vehicle.tally import Tally

DIVERGED = 1e6
"""A spacing error in metres, or a u in m/s², past which a run has diverged."""

TOUCHING = -1e-9
"""The gap below which cars have collided. A gap of exactly zero may round to less."""

# Gauss–Legendre quadrature on [0, 1].
_NODES = 0.5 + 0.5 * np.array(
    [-0.8611363115940526, -0.3399810435848563, 0.3399810435848563, 0.8611363115940526]
)
_WEIGHTS = np.array([18 - 30**0.5, 18 + 30**0.5, 18 + 30**0.5, 18 - 30**0.5]) / 72


@compiled
def measure(car: Car, pieces: Structs[Piece], finished: int, until: int, tally: Tally) -> None:
    """Add the first `finished` pieces of the window that ends at `until` to the tally."""
    ride, gap = tally.measures_ride, on_the_stack(TERMS)
    for n in range(finished):
        piece = pieces[n]
        if not abs(piece.e[0]) + abs(piece.u[0]) < DIVERGED:
            tally.diverged_at = piece.start
            return
        length = since(piece, end_of(pieces, n, until))
        _add_energies(car, piece, length, tally)
        tally.min_speed = min(tally.min_speed, car.cruise + _range(piece.v, 0, length)[0])
        tally.peak_deceleration = max(tally.peak_deceleration, -_range(piece.v, 1, length)[0])
        if n == finished - 1:
            _keep_state(car, piece, length, tally)
        if ride:
            tally.peak_jerk = max(tally.peak_jerk, _peak(piece.v, 2, length))
        if car.feed == DRIVER:
            continue
        error = _peak_error(car, piece, length) if is_sampled(car) else _peak(piece.e, 0, length)
        tally.max_spacing_error = max(tally.max_spacing_error, error)
        for k in range(TERMS):
            gap[k] = car.h * piece.v[k] + piece.e[k]
        gap[0] += car.r + car.h * car.cruise
        least = _range(gap, 0, length)[0]
        tally.min_gap = min(tally.min_gap, least)
        if ride and least > 0:
            tally.max_closing_rate = max(tally.max_closing_rate, _closing_rate(gap, length))
        elif least < TOUCHING and tally.collided_at == NEVER:
            tally.collided_at = piece.start + round(_contact(gap, length) * SECOND)


@inlined
def _add_energies(car: Car, piece: Piece, length: float, tally: Tally) -> None:
    if not is_sampled(car):
        tally.chi_energy += _energy(piece.chi, 0, length)
    acceleration = _energy(piece.v, 1, length)
    tally.acceleration_energy += acceleration
    if piece.start >= tally.watch_from:
        lag = on_the_stack(TERMS)
        for k in range(TERMS):
            lag[k] = piece.chi[k] - piece.u[k]
        tally.unrest += acceleration + _energy(lag, 0, length)


@inlined
def _keep_state(car: Car, piece: Piece, s: float, tally: Tally) -> None:
    tally.final_v, tally.final_a = value(piece.v, s), value(piece.a, s)
    tally.final_u, tally.final_u_hat = value(piece.u, s), value(piece.u_hat, s)
    tally.final_chi = 0.0 if is_sampled(car) else value(piece.chi, s)
    tally.is_standing = piece.regime == AT_REST


@inlined
def _energy(c: Floats, order: int, length: float) -> float:
    """The integral of a derivative's square."""
    total = 0.0
    for node in range(len(_NODES)):
        total += _WEIGHTS[node] * derivative(c, order, _NODES[node] * length) ** 2
    return total * length


@inlined
def _turn(slope_before: float, slope_after: float, length: float) -> float:
    """Where a function with these slopes at its ends turns, or 0 if it does not."""
    if slope_before * slope_after < 0:
        return length * slope_before / (slope_before - slope_after)
    return 0.0


@inlined
def _turn_of(c: Floats, order: int, length: float) -> float:
    return _turn(c[order + 1] * (1, 2, 6)[order], derivative(c, order + 1, length), length)


@inlined
def _range(c: Floats, order: int, length: float) -> tuple[float, float]:
    """The least and the greatest value of a derivative."""
    first, last = c[order] * (1, 1, 2)[order], derivative(c, order, length)
    turn = _turn_of(c, order, length)
    between = derivative(c, order, turn) if turn > 0 else first
    return min(first, between, last), max(first, between, last)


@inlined
def _peak(c: Floats, order: int, length: float) -> float:
    least, greatest = _range(c, order, length)
    return max(-least, greatest)


@inlined
def _peak_error(car: Car, piece: Piece, length: float) -> float:
    """Under a sampled law the spacing error is no series, so a parabola is laid through it."""
    first, last = spacing_error(car, piece, 0.0), spacing_error(car, piece, length)
    bend = 4 * (first + last - 2 * spacing_error(car, piece, length / 2))
    turn = _turn(last - first - bend / 2, last - first + bend / 2, length)
    between = spacing_error(car, piece, turn) if turn > 0 else first
    return max(abs(first), abs(between), abs(last))


@inlined
def _closing_rate(gap: Floats, length: float) -> float:
    """The greatest −gap'/gap: the reciprocal of the least time to collision."""
    last, slope, bend = value(gap, length), derivative(gap, 1, length), derivative(gap, 2, length)
    rate: float = max(-gap[1] / gap[0], -slope / last)
    turn = _turn(gap[1] ** 2 - 2 * gap[0] * gap[2], slope**2 - last * bend, length)
    return max(rate, -derivative(gap, 1, turn) / value(gap, turn)) if turn > 0 else rate


@inlined
def _contact(gap: Floats, length: float) -> float:
    """When a gap that closes within the piece first does."""
    apart = 0.0
    touching = length if value(gap, length) < TOUCHING else _turn_of(gap, 0, length)
    for _ in range(32):
        middle = (apart + touching) / 2
        if value(gap, middle) < TOUCHING:
            touching = middle
        else:
            apart = middle
    return touching
