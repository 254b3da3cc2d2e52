"""The static event trigger, which sends when

    (last_sent − u)² > σ(ρu² + (u − χ)²/h²) + deadband²

Here u is the command that a packet would carry, χ drives it, and h is the headway. No packet comes
sooner than the MIET after the last, and one is sent at the MATI in any case.

With an infinite deadband it sends only at the MATI: the periodic trigger. With σ = 0
it is send-on-delta.
"""

from math import inf, sqrt

from network.records import Struct
from network.units import NEVER, SECOND
from nodes.jit import inlined
from nodes.triggers.radio import Radio
from nodes.triggers.rule import Key, Rule, Setup
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import Piece
from nodes.vehicle.series import since, value

ROUNDING = 1e-12
"""Well above the relative rounding error of either side of the rule."""


class Threshold(Struct):
    """The rule's constants. It has no memory."""

    sigma: float
    rho: float
    deadband: float
    root_sigma: float
    root_sigma_rho: float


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
    # A bound on the rate at which |last_sent − u| can gain on the root of the threshold.
    rate = piece.u_rate_bound * (1 + rule.root_sigma_rho)
    rate += piece.u_minus_chi_rate_bound * (rule.root_sigma * (1 / h))
    u, chi = piece.u[0], piece.chi[0]
    largest = _distance(rule, h, last_sent, u, chi) + rate * since(piece, end)
    if largest * largest < _threshold(rule, h, u, chi) * (1 - ROUNDING):
        return NEVER  # as in most pieces
    ticks_per_margin = SECOND / max(rate * tick, 1e-200)
    while time < end:
        s = since(piece, time)
        u, chi = value(piece.u, s), value(piece.chi, s)
        threshold = _threshold(rule, h, u, chi)
        if (last_sent - u) * (last_sent - u) > threshold:
            return time
        margin = sqrt(threshold) * (1 - ROUNDING) - _distance(rule, h, last_sent, u, chi)
        skipped = max(margin, 0.0) * ticks_per_margin
        if rate == 0 or skipped * tick > end - time:
            break
        time += tick * (1 + int(skipped))
    return NEVER


@inlined
def _threshold(rule: Threshold, h: float, u: float, chi: float) -> float:
    motion = rule.rho * (u * u) + (u - chi) * (u - chi) / (h * h)
    return rule.sigma * motion + rule.deadband * rule.deadband


@inlined
def _distance(rule: Threshold, h: float, last_sent: float, u: float, chi: float) -> float:
    """|last_sent − u|, plus the most that rounding can take from the root of the threshold."""
    noise = ROUNDING * (abs(u) + abs(chi) + abs(last_sent)) * (1 + rule.sigma * (1 / h))
    return abs(last_sent - u) + noise


def _static(setup: Setup) -> Threshold:
    sigma, rho = setup.keys["sigma"], setup.keys["rho"]
    return Threshold.new(**setup.keys, root_sigma=sqrt(sigma), root_sigma_rho=sqrt(sigma * rho))


def _send_on_delta(setup: Setup) -> Threshold:
    return Threshold.new(deadband=setup.keys["delta"])


_KEYS = {"sigma": Key(0.01), "rho": Key(0.04), "deadband": Key(1e-6)}

STATIC = Rule(Threshold, _static, _KEYS, next_send=next_send)
PERIODIC = Rule(Threshold, lambda _: Threshold.new(deadband=inf), next_send=next_send)
SEND_ON_DELTA = Rule(Threshold, _send_on_delta, {"delta": Key(0.05)}, next_send=next_send)
