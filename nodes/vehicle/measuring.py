"""Adds up what a run reports of a car: its energies and extremes, over continuous time.

A piece's `order` is that of the jump at its start. A step in χ gives the order CHI_TO_SPEED.
"""

import numpy as np

from network.records import Structs
from network.units import NEVER, SECOND, Floats
from nodes.jit import compiled, inlined
from nodes.lanes import all_lanes, scratch_like
from nodes.vehicle.car import Car, is_leader
from nodes.vehicle.dynamics import AT_REST
from nodes.vehicle.extremes import COLLISION_GAP, contact, extremes, peak
from nodes.vehicle.metrics import MEASURE_INDEX, Metrics, add_by_piece, note_time
from nodes.vehicle.pieces import CHI_TO_SPEED, TERMS, Piece
from nodes.vehicle.series import derivative, end_of, since, value
from nodes.vehicle.signals import gap_series

DIVERGENCE_LIMIT = 1e6
"""A spacing error in metres, or a u in m/s², past which a run has diverged."""
MOST_GROWTH = 1e3
"""A diverging string grows by far less than this factor between two calls of users' code."""

MARGIN = 1e-8
"""Far more than one piece's end and the next one's start can differ by rounding."""

_GAP, _SPACING_ERROR = MEASURE_INDEX["min_gap"], MEASURE_INDEX["max_spacing_error"]

# Gauss–Legendre quadrature on [0, 1].
_NODES = 0.5 + 0.5 * np.array(
    [-0.8611363115940526, -0.3399810435848563, 0.3399810435848563, 0.8611363115940526]
)
_WEIGHTS = np.array([18 - 30**0.5, 18 + 30**0.5, 18 + 30**0.5, 18 - 30**0.5]) / 72


@inlined
def is_plausible(output: float, size_of_inputs: float) -> bool:
    """Whether an output of users' code is of a physical size, or large only as its inputs are."""
    return abs(output) < max(DIVERGENCE_LIMIT, MOST_GROWTH * size_of_inputs)


@compiled
def measure(car: Car, pieces: Structs[Piece], finished: int, until: int, metrics: Metrics) -> None:
    """Add the first `finished` pieces of the window that ends at `until` to the metrics."""
    gap = scratch_like(pieces[0].v, TERMS)
    for n in range(finished):
        piece = pieces[n]
        if not all_lanes(abs(piece.e[0]) + abs(piece.u[0]) < DIVERGENCE_LIMIT):
            metrics.diverged_at = piece.start
            return
        length = since(piece, end_of(pieces, n, until))
        _add_energies(piece, length, metrics)
        add_by_piece(car, piece, length, metrics)
        if n == finished - 1:
            record_final_state(piece, length, metrics)
        if n + 1 < len(pieces) and _changes_no_extreme(car, piece, pieces[n + 1], metrics):
            continue
        slowest, fastest = extremes(piece.v, 0, length)
        metrics.min_speed = min(metrics.min_speed, car.cruise + slowest)
        metrics.max_speed = max(metrics.max_speed, car.cruise + fastest)
        braking, accelerating = extremes(piece.v, 1, length)
        metrics.peak_deceleration = max(metrics.peak_deceleration, -braking)
        metrics.peak_acceleration = max(metrics.peak_acceleration, accelerating)
        if is_leader(car):
            continue
        add_spacing_error(piece, length, peak(piece.e, 0, length), metrics)
        gap_series(car, piece, gap)
        least = extremes(gap, 0, length)[0]
        add_gap(piece, length, least, metrics)
        if least < COLLISION_GAP and metrics.collided_at == NEVER:
            metrics.collided_at = piece.start + round(contact(gap, length) * SECOND)


@inlined
def add_gap(piece: Piece, length: float, least: float, metrics: Metrics) -> None:
    """Count a piece's least gap."""
    note_time(metrics, _GAP, least < metrics.min_gap, piece, length)
    metrics.min_gap = min(metrics.min_gap, least)


@inlined
def add_spacing_error(piece: Piece, length: float, most: float, metrics: Metrics) -> None:
    """Count a piece's greatest spacing error."""
    note_time(metrics, _SPACING_ERROR, most > metrics.max_spacing_error, piece, length)
    metrics.max_spacing_error = max(metrics.max_spacing_error, most)


@inlined
def _changes_no_extreme(car: Car, piece: Piece, following: Piece, metrics: Metrics) -> bool:
    """Whether the next piece's start shows that this piece changes none of the extremes.

    Its own start has been counted as the end of the piece before. Where no slope changes sign, that
    leaves its end, which is where the next one starts unless something jumps.
    """
    v, e, next_v, next_e = piece.v, piece.e, following.v, following.e
    gap = car.r + car.h * (car.cruise + next_v[0]) + next_e[0]
    turns = min(
        v[1] * next_v[1],
        v[2] * next_v[2],
        e[1] * next_e[1],
        (car.h * v[1] + e[1]) * (car.h * next_v[1] + next_e[1]),
    )
    clearance = min(
        car.cruise + next_v[0] - metrics.min_speed,
        metrics.peak_deceleration + next_v[1],
        metrics.peak_acceleration - next_v[1],
        metrics.max_speed - (car.cruise + next_v[0]),
        metrics.max_spacing_error - abs(next_e[0]),
        gap - max(metrics.min_gap, 0),
    )
    is_smooth = min(piece.order, following.order) >= CHI_TO_SPEED
    return all_lanes(is_smooth & (turns > 0) & (clearance > MARGIN))


@inlined
def _add_energies(piece: Piece, length: float, metrics: Metrics) -> None:
    metrics.chi_energy += _energy(piece.chi, 0, length)
    acceleration = _energy(piece.v, 1, length)
    metrics.acceleration_energy += acceleration
    # The transient energy tells whether the string has settled.
    if piece.start >= metrics.watch_from:
        chi_minus_u = scratch_like(piece.u, TERMS)
        for k in range(TERMS):
            chi_minus_u[k] = piece.chi[k] - piece.u[k]
        metrics.transient_energy += acceleration + _energy(chi_minus_u, 0, length)


@inlined
def record_final_state(piece: Piece, s: float, metrics: Metrics) -> None:
    """Note the state `s` seconds into the piece as the final one."""
    metrics.final_v, metrics.final_a = value(piece.v, s), value(piece.a, s)
    metrics.final_u, metrics.final_u_hat = value(piece.u, s), value(piece.u_hat, s)
    metrics.final_chi = value(piece.chi, s)
    metrics.is_standing = piece.regime == AT_REST


@inlined
def _energy(c: Floats, order: int, length: float) -> float:
    """The integral of a derivative's square."""
    total = 0.0
    for node in range(len(_NODES)):
        height = derivative(c, order, _NODES[node] * length)
        total += _WEIGHTS[node] * (height * height)
    return total * length
