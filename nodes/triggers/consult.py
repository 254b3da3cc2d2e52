"""Asks a trigger at every tick, from compiled code, and enforces the MIET and the MATI."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from network.units import NEVER, SECOND, Floats
from nodes.heartbeat import Heartbeat
from nodes.jit import call_c, compiled, inlined
from nodes.triggers.radio import (
    BAD_ANSWER,
    BAD_VALUE,
    DONE,
    NEEDS_BUSY_TIMES,
    Span,
    free_if_due,
    needs_busy_times,
    send,
)
from nodes.triggers.transmitter import BLOCK, Transmitter, should_send
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import Piece
from nodes.vehicle.series import derivative, value
from nodes.vehicle.signals import position, speed, ticks_end

TOGETHER = 4
"""Signals are computed for a multiple of this many ticks, which vector instructions take whole."""
_COUNTING = np.arange(BLOCK, dtype=float)


class SignalLog(NamedTuple):
    """Where the signals of a user's code go. Each instant gets those of the last tick up to it."""

    first: int
    interval: int
    values: Floats
    """A row for each signal and a column for each instant."""


NO_LOG = SignalLog(0, 1, np.empty((0, 0)))


@compiled
def consult(own: Transmitter, car: Car, span: Span, log: SignalLog, heartbeat: Heartbeat) -> int:
    """Run a trigger that is asked at every tick. A fault's time is left in `own.next_tick`."""
    for n in range(len(span.pieces)):
        piece, end = span.pieces[n], ticks_end(car, span.pieces, n, span.until)
        k = ready = 0
        while True:
            free_if_due(own, piece, end)
            first = own.next_tick
            if first >= end:
                break
            if needs_busy_times(own, span):
                return NEEDS_BUSY_TIMES
            if k == ready:
                k, ready = 0, min(BLOCK, (end - first - 1) // own.tick + 1)
                _look_ahead(own, car, piece, first, ready)
            last = min(_next_radio_event(own), first + (ready - 1 - k) * own.tick)
            if len(log.values):
                last = min(last, _last_tick_before_log(own, log))
            k, answer = _ask(own, k, last, heartbeat)
            status = _act(own, span, k, answer)
            if status != DONE:
                return status
            if len(log.values):
                _write_signals(own, log)
            own.next_tick, k = own.next_tick + own.tick, k + 1
    return DONE


@inlined
def _look_ahead(own: Transmitter, car: Car, piece: Piece, first: int, count: int) -> None:
    """No decision changes the car's own motion, so many ticks' signals are computed at once."""
    motion, tick = own.motion, own.tick
    offset, start = float(first - piece.start), float(first + own.uptime)
    for k in range(-(-count // TOGETHER) * TOGETHER):
        later = _COUNTING[k] * tick  # whole nanoseconds, which a float holds exactly
        s, motion.time[k] = (offset + later) * (1 / SECOND), (start + later) / SECOND
        u, chi, acceleration = value(piece.u, s), value(piece.chi, s), derivative(piece.v, 1, s)
        motion.position[k], motion.speed[k] = position(car, piece, s), speed(car, piece, s)
        motion.u[k], motion.chi[k], motion.acceleration[k] = u, chi, acceleration


@inlined
def _next_radio_event(own: Transmitter) -> int:
    """The tick at which the radio has something to do even if the trigger says no."""
    if own.free_at != NEVER:
        return own.free_at - own.tick
    return own.sent_at + own.mati if own.mati_broken_at == NEVER else NEVER


@inlined
def _ask(own: Transmitter, k: int, last: int, heartbeat: Heartbeat) -> tuple[int, int]:
    """Ask from `own.motion`'s k-th tick until an answer is not 0, or up to the tick `last`.

    Leaves `own.next_tick` at the last tick asked, and returns its k and its answer.
    C code can write to its sample, so all of that is written for each call, and none is read back.
    """
    function, state, address = own.function, own.user_state, own.sample_address
    sample, output, motion = own.sample, own.output, own.motion
    time, sent_at, tick, uptime = own.next_tick, own.sent_at, own.tick, own.uptime
    last_sent, busy, output_address = own.last_sent, own.free_at != NEVER, sample.output
    heartbeat.in_user_code = function != 0
    while True:
        at = np.uint64(k)  # unsigned, so that Numba does not test for a negative index
        sample.time_ns, sample.since_sent_ns, heartbeat.time = time + uptime, time - sent_at, time
        # Divided, not scaled, so that 200 ms is exactly the 0.2 that a user writes.
        sample.time, sample.since_sent = motion.time[at], (time - sent_at) / SECOND
        sample.u, sample.chi, sample.speed = motion.u[at], motion.chi[at], motion.speed[at]
        sample.position, sample.acceleration = motion.position[at], motion.acceleration[at]
        sample.last_sent, sample.busy, output.has_value = last_sent, busy, 0
        answer = call_c(function, state, address) if function else int(should_send(own, sample))
        sample.output = output_address
        if answer != 0 or time >= last:
            heartbeat.in_user_code, own.next_tick = 0, time
            return k, answer
        k, time = k + 1, time + tick


@inlined
def _act(own: Transmitter, span: Span, k: int, answer: int) -> int:
    """Do what the answer at `own.motion`'s k-th tick calls for. Returns DONE or a fault."""
    output = own.output
    if answer != 0 and answer != 1:
        own.answer = answer
        return BAD_ANSWER
    if own.free_at == NEVER and _sends(own, answer == 1):
        if output.has_value and not (own.chooses_value and isfinite(output.value)):
            return BAD_VALUE
        content = output.value if output.has_value else own.motion.u[k]
        send(own, span, own.next_tick, content, own.motion.speed[k])
    return DONE


@inlined
def _sends(own: Transmitter, wanted: bool) -> bool:
    """Whether a free radio sends. The guard corrects a violation; unguarded, it is noted."""
    time = own.next_tick
    if wanted and time - own.sent_at < own.miet:
        if own.guard:
            own.miet_enforced += 1
            return False
        own.miet_broken_at = min(own.miet_broken_at, time)
    if not wanted and time - own.sent_at >= own.mati:
        if own.guard:
            own.mati_enforced += 1
            return True
        own.mati_broken_at = min(own.mati_broken_at, time)
    return wanted


@inlined
def _next_column(log: SignalLog, time: int) -> int:
    return max(0, -((log.first - time) // log.interval))


@inlined
def _last_tick_before_log(own: Transmitter, log: SignalLog) -> int:
    instant = log.first + _next_column(log, own.next_tick) * log.interval
    return instant // own.tick * own.tick


@inlined
def _write_signals(own: Transmitter, log: SignalLog) -> None:
    """Fill the instants from the tick just decided up to the next tick, inclusive."""
    end = min(_next_column(log, own.next_tick + own.tick + 1), log.values.shape[1])
    for column in range(_next_column(log, own.next_tick), end):
        for row in range(len(log.values)):
            log.values[row, column] = own.output.signals[row]
