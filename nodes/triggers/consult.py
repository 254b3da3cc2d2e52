"""Asks a trigger at every tick, from compiled code, and enforces the MIET and the MATI.

`own` is the sender's transmitter, which is busy until `own.free_at`. Its `uptime` is what the
trigger's clock reads at the start of the run. A `sample` is the trigger's input at one tick, and an
`answer` is 1 to send or 0 not to. Busy times are how long each packet keeps the sender busy.
"""

from typing import NamedTuple

import numpy as np

from network.units import NEVER, SECOND, Floats
from nodes.heartbeat import HEARTBEAT, TRIGGER, Heartbeat
from nodes.jit import address, call_c, compiled, inlined
from nodes.lanes import LANES, across_lanes, scratch_like
from nodes.triggers.radio import (
    BAD_ANSWER,
    BAD_VALUE,
    DONE,
    NEEDS_BUSY_TIMES,
    RadioWindow,
    free_if_due,
    needs_busy_times,
    send,
)
from nodes.triggers.transmitter import Transmitter, should_send
from nodes.vehicle.car import Car
from nodes.vehicle.measuring import is_plausible
from nodes.vehicle.pieces import Piece
from nodes.vehicle.series import derivative, since, value
from nodes.vehicle.signals import position, speed, ticks_end

BLOCK = 256
"""The most ticks whose signals are computed at once."""
_ROW = BLOCK + LANES
_COUNTING = np.arange(BLOCK)


class Motion(NamedTuple):
    """The car's signals at up to BLOCK coming ticks. They lie in memory in this order."""

    time: Floats
    u: Floats
    chi: Floats
    position: Floats
    speed: Floats
    acceleration: Floats


# The size of the buffer that holds a `Motion`, and the byte offset of the heartbeat's time.
_ROOM = len(Motion._fields) * _ROW
_PLACE_OF_TIME = dict(HEARTBEAT.fields or ())["time"][1]


class SignalLog(NamedTuple):
    """Where the signals of a user's code go. Each instant gets those of the last tick up to it."""

    first: int
    interval: int
    values: Floats
    """A row for each signal and a column for each instant."""


NO_LOG = SignalLog(0, 1, np.empty((0, 0)))


@compiled
def consult(
    own: Transmitter, car: Car, window: RadioWindow, log: SignalLog, heartbeat: Heartbeat
) -> int:
    """Run a trigger that is asked at every tick. A fault's time is left in `own.next_tick`."""
    heartbeat.role, heartbeat.vehicle = TRIGGER, own.vehicle
    motion = _in_rows(scratch_like(_COUNTING, _ROOM))
    k = ready = filled_from = freed_in = 0
    while True:
        if own.free_at < window.until and own.free_at <= own.next_tick:
            freed_in = _seen_at(car, window, freed_in, own.free_at)
            free_if_due(own, window.pieces[freed_in], window.until)
        first = own.next_tick
        if first >= window.until:
            return DONE
        if needs_busy_times(own, window):
            return NEEDS_BUSY_TIMES
        if k == ready:
            filled_from = _seen_at(car, window, filled_from, first)
            k, ready = 0, _look_ahead(own, car, window, filled_from, motion)
        last = min(_next_radio_event(own), first + (ready - 1 - k) * own.tick)
        if len(log.values):
            last = min(last, _last_tick_before_log(own, log))
        if own.tick_loop:
            k, answer = _ask_in_c(own, motion, k, last, heartbeat)
        else:
            k, answer = _ask(own, motion, k, last, heartbeat)
        status = _act(own, window, motion, k, answer)
        if status != DONE:
            return status
        if len(log.values):
            _write_signals(own, log)
        own.next_tick, k = own.next_tick + own.tick, k + 1


@inlined
def _seen_at(car: Car, window: RadioWindow, n: int, time: int) -> int:
    """The index, from `n` on, of the piece that the trigger sees at `time`."""
    while ticks_end(car, window.pieces, n, window.until) <= time:
        n += 1
    return n


@inlined
def _in_rows(room: Floats) -> Motion:
    n = _ROW
    return Motion(room, room[n:], room[2 * n :], room[3 * n :], room[4 * n :], room[5 * n :])


@inlined
def _look_ahead(
    own: Transmitter, car: Car, window: RadioWindow, first_piece: int, motion: Motion
) -> int:
    """Fill `motion` from the next tick on, since no decision changes it. Returns how many ticks."""
    count = 0
    for n in range(first_piece, len(window.pieces)):
        ticks = -((own.next_tick - ticks_end(car, window.pieces, n, window.until)) // own.tick)
        _fill(own, car, window.pieces[n], motion, count, min(ticks, BLOCK))
        count = max(count, min(ticks, BLOCK))
        if count == BLOCK:
            break
    return count


@inlined
def _fill(own: Transmitter, car: Car, piece: Piece, motion: Motion, first: int, end: int) -> None:
    """Write the signals from the index `first` to `end` or a little beyond, a tick in each lane."""
    counting = across_lanes(_COUNTING)
    time = own.next_tick + first * own.tick
    for k in range(-((first - end) // (BLOCK // len(counting)))):
        times = time + counting[k] * own.tick
        s = since(piece, times)  # seconds from the piece's start
        across_lanes(motion.time[first:])[k] = (times + own.uptime) / SECOND
        across_lanes(motion.u[first:])[k] = value(piece.u, s)
        across_lanes(motion.chi[first:])[k] = value(piece.chi, s)
        across_lanes(motion.position[first:])[k] = position(car, piece, s)
        across_lanes(motion.speed[first:])[k] = speed(car, piece, s)
        across_lanes(motion.acceleration[first:])[k] = derivative(piece.v, 1, s)


@inlined
def _next_radio_event(own: Transmitter) -> int:
    """The tick at which the radio has something to do even if the trigger says no."""
    if own.free_at != NEVER:
        return own.free_at - own.tick
    return own.sent_at + own.mati if own.mati_broken_at == NEVER else NEVER


@inlined
def _ask(
    own: Transmitter, motion: Motion, k: int, last: int, heartbeat: Heartbeat
) -> tuple[int, int]:
    """Ask from `motion`'s k-th tick until an answer is not 0, or up to the tick `last`.

    Leaves `own.next_tick` at the last tick asked, and returns its k and its answer.
    C code can write to its sample, so all of that is written for each call, and none is read back.
    nodes/user/tick_loop.c is the same loop in C. Change the two together.
    """
    function, state = own.function, own.user_state
    sample, output = own.sample, own.output
    time, sent_at, tick, uptime = own.next_tick, own.sent_at, own.tick, own.uptime
    last_sent, busy, output_address = own.last_sent, own.free_at != NEVER, sample.output
    heartbeat.in_user_code = function != 0
    while True:
        sample.time_ns, sample.since_sent_ns, heartbeat.time = time + uptime, time - sent_at, time
        # Divided, not scaled, so that 200 ms is exactly the 0.2 that a user writes.
        sample.time, sample.since_sent = motion.time[k], (time - sent_at) / SECOND
        sample.u, sample.chi, sample.speed = motion.u[k], motion.chi[k], motion.speed[k]
        sample.position, sample.acceleration = motion.position[k], motion.acceleration[k]
        sample.last_sent, sample.busy, output.has_value = last_sent, busy, 0
        answer = (
            call_c(function, state, address(sample)) if function else int(should_send(own, sample))
        )
        sample.output = output_address
        if answer != 0 or time >= last:
            heartbeat.in_user_code, own.next_tick = 0, time
            return k, answer
        k, time = k + 1, time + tick


@inlined
def _ask_in_c(
    own: Transmitter, motion: Motion, k: int, last: int, heartbeat: Heartbeat
) -> tuple[int, int]:
    """As `_ask`, through tick_loop.c, which was compiled into the trigger's own library."""
    ticks = own.ticks
    ticks.motion, ticks.row_length, ticks.output = address(motion.time), _ROW, address(own.output)
    ticks.heartbeat_time = address(heartbeat) + _PLACE_OF_TIME
    ticks.index, ticks.time, ticks.last, ticks.tick = k, own.next_tick, last, own.tick
    ticks.uptime, ticks.sent_at = own.uptime, own.sent_at
    ticks.busy, ticks.last_sent = own.free_at != NEVER, own.last_sent
    heartbeat.time, heartbeat.in_user_code = own.next_tick, 1
    answer = call_c(own.tick_loop, own.user_state, address(ticks))
    heartbeat.in_user_code, own.next_tick = 0, ticks.time
    return ticks.index, answer


@inlined
def _act(own: Transmitter, window: RadioWindow, motion: Motion, k: int, answer: int) -> int:
    """Do what the answer at `motion`'s k-th tick calls for. Returns DONE or a fault."""
    output = own.output
    if answer != 0 and answer != 1:
        own.answer = answer
        return BAD_ANSWER
    if own.free_at == NEVER and _sends(own, answer == 1):
        is_allowed = own.chooses_value and is_plausible(output.value, abs(motion.u[k]))
        if output.has_value and not is_allowed:
            return BAD_VALUE
        content = output.value if output.has_value else motion.u[k]
        send(own, window, own.next_tick, content, motion.speed[k])
    return DONE


@inlined
def _sends(own: Transmitter, wanted: bool) -> bool:
    """Whether a free radio sends. A breach of the timers is corrected by the guard, or noted."""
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
