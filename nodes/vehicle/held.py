"""Computes and measures the motion of a car whose command is held constant by a sampled law.

It does the work of dynamics.py and measuring.py in closed form, since such a car has a hundred
pieces a second. The symbols are those of docs/theory/model.md.

Speeds v are relative to `car.cruise`. If `car.has_no_lag`, u is the acceleration.
"""

from typing import NamedTuple

from network.records import Structs
from network.units import NEVER, SECOND, Floats
from nodes.controllers.cacc import error_rate
from nodes.controllers.dispatch import steady_gap
from nodes.jit import compiled, fma, inlined
from nodes.lanes import all_lanes, scratch_like
from nodes.vehicle.car import Car
from nodes.vehicle.dynamics import AT_REST, FREE, limited_acceleration, regime, regime_end
from nodes.vehicle.events import carry_state
from nodes.vehicle.extremes import COLLISION_GAP, contact, extremes, turning_point
from nodes.vehicle.measuring import DIVERGENCE_LIMIT, add_gap, add_spacing_error, record_final_state
from nodes.vehicle.metrics import MEASURE_INDEX, Metrics, add_by_piece
from nodes.vehicle.pieces import NO_JUMP, TERMS, Piece
from nodes.vehicle.series import RECIPROCALS, derivative, end_of, since, value
from nodes.vehicle.signals import gap_series, spacing_error

MOST_EXTRA_SLOPE = 10.0
"""The seconds by which a steady gap's slope against speed may exceed the headway."""
_JERK = MEASURE_INDEX["peak_jerk"]


@inlined
def carry_sampled(car: Car, last: Piece, piece: Piece, now: int) -> None:
    """Begin `piece` where `last` is at `now`. If v' itself is held, v is linear and a unused."""
    if not car.has_no_lag:
        carry_state(car, last, piece, now)
        return
    s, v, dv = since(last, now), last.v[0], last.v[1]
    piece.start, piece.order, piece.stale_at = now, NO_JUMP, NEVER
    piece.x = last.x + fma(dv, s / 2, v) * s
    piece.v[0], piece.e[0] = max(fma(dv, s, v), car.lowest_v), value(last.e, s)


@inlined
def expand_sampled(car: Car, piece: Piece, v_ahead: Floats, applied: float) -> None:
    """Fill a piece's series, with `applied` at the actuator. χ is set to u, for the trigger."""
    h, v, a = car.h, piece.v[0], applied if car.has_no_lag else piece.a[0]
    piece.regime = regime(car, v, a)
    is_free, per_tau = piece.regime == FREE, 1 / car.tau
    dv = a - car.alpha * v if is_free else limited_acceleration(car, piece.regime)
    piece.chi[0], piece.a[0] = piece.u[0], a
    piece.u_rate_bound = piece.u_minus_chi_rate_bound = 0.0
    piece.e[1] = error_rate(h, v_ahead[0] - v, dv)
    piece.v[1], piece.a[1] = v, a = dv, (applied - a) * per_tau
    for k in range(1, TERMS):
        piece.u[k] = piece.chi[k] = piece.u_hat[k] = 0.0
    if car.has_no_lag:
        for k in range(2, TERMS):
            piece.v[k] = piece.a[k] = 0.0
            piece.e[k] = (v_ahead[1] - dv if k == 2 else v_ahead[k - 1]) * RECIPROCALS[k - 1]
        return
    damping, share = (car.alpha, 1.0) if is_free else (0.0, 0.0)
    for k in range(2, TERMS):
        step, relative_speed = RECIPROCALS[k - 1], v_ahead[k - 1] - v
        v, a = fma(-damping * step, v, share * step * a), a * (-per_tau * step)
        piece.v[k], piece.a[k], piece.e[k] = v, a, error_rate(h, relative_speed * step, v)


@inlined
def sampled_regime_end(car: Car, piece: Piece, horizon: int) -> int:
    """When the regime ends, or else `horizon`. Far from every limit, no search is needed."""
    length, dv_start = since(piece, horizon), piece.v[1]
    dv_change = (abs(piece.a[1]) + car.alpha * abs(dv_start)) * length
    is_far = (
        piece.regime == FREE
        and dv_change - car.max_braking < dv_start < car.max_acceleration - dv_change
        and piece.v[0] - (abs(dv_start) + dv_change) * length > car.lowest_v
    )
    return horizon if is_far else regime_end(car, piece, horizon)


class State(NamedTuple):
    """A car's state at one end of a piece. `dv` is its true acceleration."""

    v: float
    dv: float
    gap: float
    relative_speed: float
    spacing_error: float


@compiled
def measure_sampled(
    car: Car, pieces: Structs[Piece], finished: int, until: int, metrics: Metrics
) -> None:
    """Add `finished` pieces to the metrics. Their ends give the extremes, unless a signal turns."""
    first = _at_start(car, pieces[0])
    for n in range(finished):
        piece = pieces[n]
        if not all_lanes(abs(piece.e[0]) + abs(piece.u[0]) < DIVERGENCE_LIMIT):
            metrics.diverged_at = piece.start
            return
        length = since(piece, end_of(pieces, n, until))
        if n + 1 < len(pieces):
            following, a = _at_start(car, pieces[n + 1]), pieces[n + 1].a[0]
        else:
            following, a = _within(car, piece, length), value(piece.a, length)
        has_lag = piece.regime == FREE and not car.has_no_lag
        v, _, gap, relative_speed, error = following
        last = State(v, a - car.alpha * v if has_lag else first.dv, gap, relative_speed, error)

        energy = _energy_with_lag(car, piece, first, last) if has_lag else first.dv**2 * length
        metrics.acceleration_energy += energy
        if piece.start >= metrics.watch_from:
            metrics.transient_energy += energy
        _measure_speed(car, piece, length, (first, last), metrics)
        _measure_gap(car, piece, length, (first, last), metrics)
        _measure_spacing_error(car, piece, length, (first, last), metrics)
        add_by_piece(car, piece, length, metrics)
        if car.has_no_lag and n + 1 < len(pieces):
            _add_step(car, following.dv - first.dv, pieces[n + 1], metrics)
        if n == finished - 1:
            record_final_state(piece, length, metrics)
            metrics.final_chi = 0.0
        first = following


@inlined
def _at_start(car: Car, piece: Piece) -> State:
    v, dv = piece.v[0], piece.v[1]
    gap = car.r + car.h * (car.cruise + v) + piece.e[0]
    error = gap - steady_gap(car.control, car.cruise + v)
    return State(v, dv, gap, car.h * dv + piece.e[1], error)


@inlined
def _within(car: Car, piece: Piece, s: float) -> State:
    v, dv = value(piece.v, s), derivative(piece.v, 1, s)
    gap = car.r + car.h * (car.cruise + v) + value(piece.e, s)
    error = gap - steady_gap(car.control, car.cruise + v)
    return State(v, dv, gap, car.h * dv + derivative(piece.e, 1, s), error)


@inlined
def _energy_with_lag(car: Car, piece: Piece, first: State, last: State) -> float:
    """∫v'², from multiplying τv'' + (1 + ατ)v' + αv = u by v' and integrating."""
    net_input: float = piece.a[0] + car.tau * piece.a[1] - car.alpha * (first.v + last.v) / 2
    stored = car.tau / 2 * (last.dv - first.dv) * (last.dv + first.dv)
    return max(0.0, (net_input * (last.v - first.v) - stored) / (1 + car.alpha * car.tau))


@inlined
def _measure_speed(
    car: Car, piece: Piece, length: float, ends: tuple[State, State], metrics: Metrics
) -> None:
    first, last = ends
    slowest, fastest = min(first.v, last.v), max(first.v, last.v)
    braking, accelerating = min(first.dv, last.dv), max(first.dv, last.dv)
    if braking < 0 < accelerating:
        slowest, fastest = extremes(piece.v, 0, length)
    if car.alpha > 0:  # without damping, v' cannot turn
        dv_rise = 2 * piece.v[2] * length
        if dv_rise < 0 and -braking - dv_rise > metrics.peak_deceleration:
            braking = extremes(piece.v, 1, length)[0]
        if dv_rise > 0 and accelerating + dv_rise > metrics.peak_acceleration:
            accelerating = extremes(piece.v, 1, length)[1]
    metrics.min_speed = min(metrics.min_speed, car.cruise + max(slowest, car.lowest_v))
    metrics.max_speed = max(metrics.max_speed, car.cruise + fastest)
    metrics.peak_deceleration = max(metrics.peak_deceleration, -braking)
    metrics.peak_acceleration = max(metrics.peak_acceleration, accelerating)


@inlined
def _add_step(car: Car, change: float, following: Piece, metrics: Metrics) -> None:
    """Where v' itself is held, the jerk is its change over a period. A stop adds no jerk."""
    jerk = abs(change) * SECOND / car.period
    if following.regime != AT_REST and jerk > metrics.values[_JERK]:
        metrics.values[_JERK] = jerk


@inlined
def _measure_gap(
    car: Car, piece: Piece, length: float, ends: tuple[State, State], metrics: Metrics
) -> None:
    first, last = ends
    least, turns = min(first.gap, last.gap), first.relative_speed < 0 < last.relative_speed
    if turns or least < COLLISION_GAP:
        gap = scratch_like(piece.v, TERMS)
        gap_series(car, piece, gap)
        if turns:
            least = min(least, extremes(gap, 0, length)[0])
        if least < COLLISION_GAP and metrics.collided_at == NEVER:
            metrics.collided_at = piece.start + round(contact(gap, length) * SECOND)
    add_gap(piece, length, least, metrics)


@inlined
def _measure_spacing_error(
    car: Car, piece: Piece, length: float, ends: tuple[State, State], metrics: Metrics
) -> None:
    """Where the error may peak above its maximum so far, a parabola locates that peak."""
    first, last = ends
    most = max(abs(first.spacing_error), abs(last.spacing_error))
    rise = last.spacing_error - first.spacing_error
    slopes = abs(last.relative_speed - first.relative_speed)
    bound = (slopes + (car.h + MOST_EXTRA_SLOPE) * abs(last.dv - first.dv)) * length
    if abs(rise) < bound and most + bound > metrics.max_spacing_error:
        middle = spacing_error(car, piece, length / 2)
        curvature = 2 * (first.spacing_error + last.spacing_error - 2 * middle)
        turn = turning_point(rise - curvature, rise + curvature, length)
        most = max(most, abs(spacing_error(car, piece, turn)))
    add_spacing_error(piece, length, most, metrics)
