"""Solves a car's equations of motion as power series, under the law of controllers/cacc.py.

    v' = −αv + a        a' = (u(t − φ) − a)/τ        with v relative to the cruise speed

The symbols are those of docs/theory/model.md. With limits, v' is clipped to them, and is zero
while a car at rest is pushed backwards. A regime says which limit, if any, is active.
"""

from math import inf
from typing import NamedTuple

from network.units import Floats
from nodes.controllers.cacc import command_change, error_rate, forcing
from nodes.jit import inlined
from nodes.vehicle.car import Car, is_leader
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.series import RECIPROCALS, since, value

FREE, FULL_THROTTLE, FULL_BRAKE, AT_REST = range(4)

STICTION = 1e-9
"""The acceleration, in m/s², that starts a car at rest. Rounding errors stay below it."""

PROBES = 8
"""The number of instants in a piece at which a limit is looked for."""


class Imperfections(NamedTuple):
    """A piece's delayed signals and its noise. A series is set only if the car has that delay."""

    u: Floats
    gap: Floats
    """The gap less the desired gap at the cruise speed."""
    relative_speed: Floats
    gap_noise: float
    speed_noise: float


@inlined
def expand(car: Car, piece: Piece, v_ahead: Floats, imperfections: Imperfections | None) -> None:
    """Fill a piece's series from its state at the start and the series of its inputs.

    The equations are linear, so they hold term by term: if x' has the k-th coefficient dx,
    x has the next coefficient dx/(k + 1).
    """
    h, alpha, kp, kd, per_tau = car.h, car.alpha, car.kp, car.kd, 1 / car.tau
    v, a, u, e = piece.v[0], piece.a[0], piece.u[0], piece.e[0]
    piece.regime = regime(car, v, a)
    free, leads = piece.regime == FREE, is_leader(car)
    limit = limited_acceleration(car, piece.regime)
    for k in range(TERMS):
        dv = a - alpha * v if free else limit if k == 0 else 0.0
        de = 0.0 if leads else error_rate(h, v_ahead[k] - v, dv)
        applied, sensed_e, sensed_de = u, e, de
        if imperfections is not None:
            if car.actuator_delay:
                applied = imperfections.u[k]
            if car.sensor_delay:
                sensed_e = imperfections.gap[k] - h * v
                sensed_de = error_rate(h, imperfections.relative_speed[k], dv)
            if k == 0:
                sensed_e += imperfections.gap_noise
                sensed_de += imperfections.speed_noise
        chi = forcing(kp, kd, sensed_e, sensed_de, piece.u_hat[k])
        piece.v[k], piece.a[k], piece.u[k], piece.e[k], piece.chi[k] = v, a, u, e, chi
        step = RECIPROCALS[k]
        v, a = dv * step, (applied - a) * (per_tau * step)
        u, e = command_change(h, chi, u, step), de * step


@inlined
def regime(car: Car, v: float, a: float) -> int:
    """Which limit, if any, holds a car in this state."""
    free_dv = a - car.alpha * v
    below_throttle = FULL_BRAKE if free_dv < -car.max_braking else FREE
    moving = FULL_THROTTLE if free_dv > car.max_acceleration else below_throttle
    return AT_REST if v <= car.lowest_v and free_dv <= STICTION else moving


@inlined
def limited_acceleration(car: Car, which: int) -> float:
    """v' in a regime other than FREE."""
    braking = -car.max_braking if which == FULL_BRAKE else 0.0
    return car.max_acceleration if which == FULL_THROTTLE else braking


@inlined
def regime_end(car: Car, piece: Piece, horizon: int) -> int:
    """The first nanosecond at which the piece is in another regime, or else `horizon`."""
    if car.max_acceleration == inf and car.max_braking == inf and car.lowest_v == -inf:
        return horizon
    length, inside, outside = horizon - piece.start, horizon, horizon
    for probe in range(PROBES, 0, -1):
        time = piece.start + length * probe // PROBES
        if _has_left_regime(car, piece, time):
            inside, outside = piece.start + length * (probe - 1) // PROBES, time
    while outside - inside > 1:
        middle = (inside + outside) // 2
        has_left = _has_left_regime(car, piece, middle)
        inside, outside = (inside, middle) if has_left else (middle, outside)
    return outside


@inlined
def _has_left_regime(car: Car, piece: Piece, time: int) -> bool:
    s = since(piece, time)
    return regime(car, value(piece.v, s), value(piece.a, s)) != piece.regime
