"""The static event trigger, which sends when

    (last_sent − u)² > σ(ρu² + (u − χ)²/h²) + deadband²

Here u is the command that a packet would carry, χ drives it, and h is the headway. No packet comes
sooner than the MIET after the last, and one is sent at the MATI in any case.

An infinite deadband leaves the MATI alone to fire, which is the periodic trigger. With σ = 0
it is send-on-delta.
"""

from math import inf, sqrt

from network.records import Struct
from network.units import NEVER, SECOND
from nodes.jit import fma, inlined
from nodes.triggers.radio import Radio
from nodes.triggers.rule import Key, Rule, Setup
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.series import since, value

ROUNDING = 1e-12
"""Well above the relative rounding error of either side of the rule."""


class Threshold(Struct):
    """The rule's constants. It has no memory."""

    sigma: float
    rho: float
    deadband: float


@inlined
def next_send(rule: Threshold, radio: Radio, car: Car, piece: Piece, end: int) -> int:
    """The first tick at which the rule holds, or else the one at which the MATI runs out."""
    due = max(radio.sent_at + radio.mati, radio.next_tick)
    return min(due, _first_event(rule, car.h, radio, piece, min(due, end)))


@inlined
def _first_event(rule: Threshold, h: float, radio: Radio, piece: Piece, end: int) -> int:
    """The first undecided tick before `end` at which the rule holds, or NEVER.

    The ticks that pass before the two sides could meet, at their greatest rates, are skipped.
    """
    time, tick, last_sent = radio.next_tick, radio.tick, radio.last_sent
    if rule.deadband == inf or time >= end:
        return NEVER
    rate = _closing_bound(rule, h, piece, since(piece, end))
    if _margin(rule, h, last_sent, piece.u[0], piece.chi[0]) > rate * since(piece, end):
        return NEVER  # as in most pieces
    closing = rate * tick * (1 / SECOND)
    while time < end:
        s = since(piece, time)
        u, chi = value(piece.u, s), value(piece.chi, s)
        if (last_sent - u) * (last_sent - u) > _threshold(rule, h, u, chi):
            return time
        margin = _margin(rule, h, last_sent, u, chi)
        if closing == 0 or margin * tick > closing * (end - time):
            break
        time += tick * (1 + int(max(margin, 0.0) / closing))
    return NEVER


@inlined
def _threshold(rule: Threshold, h: float, u: float, chi: float) -> float:
    motion = rule.rho * (u * u) + (u - chi) * (u - chi) / (h * h)
    return rule.sigma * motion + rule.deadband * rule.deadband


@inlined
def _margin(rule: Threshold, h: float, last_sent: float, u: float, chi: float) -> float:
    """How far |last_sent − u| is at least below the root of the threshold, despite rounding."""
    noise = ROUNDING * (abs(u) + abs(chi) + abs(last_sent)) * (1 + rule.sigma / h)
    return sqrt(_threshold(rule, h, u, chi)) * (1 - ROUNDING) - abs(last_sent - u) - noise


@inlined
def _closing_bound(rule: Threshold, h: float, piece: Piece, length: float) -> float:
    """A bound on the rate at which |last_sent − u| can gain on the root of the threshold."""
    u_rate = lag_rate = 0.0
    for k in range(TERMS - 1, 0, -1):
        u_rate = fma(u_rate, length, k * abs(piece.u[k]))
        lag_rate = fma(lag_rate, length, k * abs(piece.u[k] - piece.chi[k]))
    return u_rate * (1 + sqrt(rule.sigma * rule.rho)) + lag_rate * sqrt(rule.sigma) / h


def _send_on_delta(setup: Setup) -> Threshold:
    return Threshold.new(deadband=setup.keys["delta"])


_KEYS = {"sigma": Key(0.01), "rho": Key(0.04), "deadband": Key(1e-6)}

STATIC = Rule(Threshold, lambda setup: Threshold.new(**setup.keys), _KEYS, next_send=next_send)
PERIODIC = Rule(Threshold, lambda _: Threshold.new(deadband=inf), next_send=next_send)
SEND_ON_DELTA = Rule(Threshold, _send_on_delta, {"delta": Key(0.05)}, next_send=next_send)
