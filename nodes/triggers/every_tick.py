"""Asks a trigger at every tick, from compiled code, and enforces the MIET and the MATI.

The radio is busy until `free_at`. A `sample` is the trigger's input at one tick, and an `answer` is
1 to send or 0 not to. Busy times are how long each packet keeps the sender busy.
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
_INDICES = np.arange(BLOCK)


class Motion(NamedTuple):
    """The car's signals at up to BLOCK coming ticks. They lie in memory in this order."""

    time: Floats
    u: Floats
    chi: Floats
    position: Floats
    speed: Floats
    acceleration: Floats


# The size of the buffer that holds a `Motion`, and the byte offset of the heartbeat's time.
_BUFFER_SIZE = len(Motion._fields) * _ROW
_OFFSET_OF_TIME = dict(HEARTBEAT.fields or ())["time"][1]


class SignalLog(NamedTuple):
    """Where the signals of a user's code go. Each instant gets those of the last tick up to it."""

    first: int
    interval: int
    values: Floats
    """A row for each signal and a column for each instant."""


NO_LOG = SignalLog(0, 1, np.empty((0, 0)))


@compiled
def ask_at_every_tick(
    radio: Transmitter, car: Car, window: RadioWindow, log: SignalLog, heartbeat: Heartbeat
) -> int:
    """Run a trigger that is asked at every tick. A fault's time is left in `radio.next_tick`."""
    heartbeat.role, heartbeat.vehicle = TRIGGER, radio.vehicle
    motion = _as_motion(scratch_like(_INDICES, _BUFFER_SIZE))
    k = filled = first_piece = piece_when_freed = 0
    while True:
        if radio.free_at < window.until and radio.free_at <= radio.next_tick:
            piece_when_freed = _piece_index_at(car, window, piece_when_freed, radio.free_at)
            free_if_due(radio, window.pieces[piece_when_freed], window.until)
        first = radio.next_tick
        if first >= window.until:
            return DONE
        if needs_busy_times(radio, window):
            return NEEDS_BUSY_TIMES
        if k == filled:
            first_piece = _piece_index_at(car, window, first_piece, first)
            k, filled = 0, _fill_block(radio, car, window, first_piece, motion)
        last = min(_next_radio_event(radio), first + (filled - 1 - k) * radio.tick)
        if len(log.values):
            last = min(last, _last_tick_before_log(radio, log))
        if radio.tick_loop:
            k, answer = _ask_in_c(radio, motion, k, last, heartbeat)
        else:
            k, answer = _ask(radio, motion, k, last, heartbeat)
        status = _act(radio, window, motion, k, answer)
        if status != DONE:
            return status
        if len(log.values):
            _write_signals(radio, log)
        radio.next_tick, k = radio.next_tick + radio.tick, k + 1


@inlined
def _piece_index_at(car: Car, window: RadioWindow, n: int, time: int) -> int:
    """The index, from `n` on, of the piece that the trigger sees at `time`."""
    while ticks_end(car, window.pieces, n, window.until) <= time:
        n += 1
    return n


@inlined
def _as_motion(rows: Floats) -> Motion:
    n = _ROW
    return Motion(rows, rows[n:], rows[2 * n :], rows[3 * n :], rows[4 * n :], rows[5 * n :])


@inlined
def _fill_block(
    radio: Transmitter, car: Car, window: RadioWindow, first_piece: int, motion: Motion
) -> int:
    """Fill `motion` from the next tick on, since no decision changes it. Returns how many ticks."""
    count = 0
    for n in range(first_piece, len(window.pieces)):
        ticks = -((radio.next_tick - ticks_end(car, window.pieces, n, window.until)) // radio.tick)
        _evaluate(radio, car, window.pieces[n], motion, count, min(ticks, BLOCK))
        count = max(count, min(ticks, BLOCK))
        if count == BLOCK:
            break
    return count


@inlined
def _evaluate(
    radio: Transmitter, car: Car, piece: Piece, motion: Motion, first: int, end: int
) -> None:
    """Write the signals from the index `first` to `end` or a little beyond, a tick in each lane."""
    indices = across_lanes(_INDICES)
    time = radio.next_tick + first * radio.tick
    for k in range(-((first - end) // (BLOCK // len(indices)))):
        times = time + indices[k] * radio.tick
        s = since(piece, times)  # seconds from the piece's start
        across_lanes(motion.time[first:])[k] = (times + radio.uptime) / SECOND
        across_lanes(motion.u[first:])[k] = value(piece.u, s)
        across_lanes(motion.chi[first:])[k] = value(piece.chi, s)
        across_lanes(motion.position[first:])[k] = position(car, piece, s)
        across_lanes(motion.speed[first:])[k] = speed(car, piece, s)
        across_lanes(motion.acceleration[first:])[k] = derivative(piece.v, 1, s)


@inlined
def _next_radio_event(radio: Transmitter) -> int:
    """The tick at which the radio has something to do even if the trigger says no."""
    if radio.free_at != NEVER:
        return radio.free_at - radio.tick
    return radio.sent_at + radio.mati if radio.mati_broken_at == NEVER else NEVER


@inlined
def _ask(
    radio: Transmitter, motion: Motion, k: int, last: int, heartbeat: Heartbeat
) -> tuple[int, int]:
    """Ask from `motion`'s k-th tick until an answer is not 0, or up to the tick `last`.

    Leaves `radio.next_tick` at the last tick asked, and returns its k and its answer.
    C code can write to its sample, so all of that is written for each call, and none is read back.
    nodes/user/tick_loop.c is the same loop in C. Change the two together.
    """
    function, state = radio.function, radio.user_state
    sample, output = radio.sample, radio.output
    time, sent_at, tick, uptime = radio.next_tick, radio.sent_at, radio.tick, radio.uptime
    last_sent, busy, output_address = radio.last_sent, radio.free_at != NEVER, sample.output
    heartbeat.in_user_code = function != 0
    while True:
        sample.time_ns, sample.since_sent_ns, heartbeat.time = time + uptime, time - sent_at, time
        # Divided, not scaled, so that 200 ms is exactly the 0.2 that a user writes.
        sample.time, sample.since_sent = motion.time[k], (time - sent_at) / SECOND
        sample.u, sample.chi, sample.speed = motion.u[k], motion.chi[k], motion.speed[k]
        sample.position, sample.acceleration = motion.position[k], motion.acceleration[k]
        sample.last_sent, sample.busy, output.has_value = last_sent, busy, 0
        answer = (
            call_c(function, state, address(sample))
            if function
            else int(should_send(radio, sample))
        )
        sample.output = output_address
        if answer != 0 or time >= last:
            heartbeat.in_user_code, radio.next_tick = 0, time
            return k, answer
        k, time = k + 1, time + tick


@inlined
def _ask_in_c(
    radio: Transmitter, motion: Motion, k: int, last: int, heartbeat: Heartbeat
) -> tuple[int, int]:
    """As `_ask`, through tick_loop.c, which was compiled into the trigger's own library."""
    ticks = radio.ticks
    ticks.motion, ticks.row_length, ticks.output = address(motion.time), _ROW, address(radio.output)
    ticks.heartbeat_time = address(heartbeat) + _OFFSET_OF_TIME
    ticks.index, ticks.time, ticks.last, ticks.tick = k, radio.next_tick, last, radio.tick
    ticks.uptime, ticks.sent_at = radio.uptime, radio.sent_at
    ticks.busy, ticks.last_sent = radio.free_at != NEVER, radio.last_sent
    heartbeat.time, heartbeat.in_user_code = radio.next_tick, 1
    answer = call_c(radio.tick_loop, radio.user_state, address(ticks))
    heartbeat.in_user_code, radio.next_tick = 0, ticks.time
    return ticks.index, answer


@inlined
def _act(radio: Transmitter, window: RadioWindow, motion: Motion, k: int, answer: int) -> int:
    """Do what the answer at `motion`'s k-th tick calls for. Returns DONE or a fault."""
    output = radio.output
    if answer != 0 and answer != 1:
        radio.answer = answer
        return BAD_ANSWER
    if radio.free_at == NEVER and _sends(radio, answer == 1):
        is_allowed = radio.chooses_value and is_plausible(output.value, abs(motion.u[k]))
        if output.has_value and not is_allowed:
            return BAD_VALUE
        content = output.value if output.has_value else motion.u[k]
        send(radio, window, radio.next_tick, content, motion.speed[k])
    return DONE


@inlined
def _sends(radio: Transmitter, wanted: bool) -> bool:
    """Whether a free radio sends. A breach of the timers is corrected by the guard, or noted."""
    time = radio.next_tick
    if wanted and time - radio.sent_at < radio.miet:
        if radio.guard:
            radio.miet_enforced += 1
            return False
        radio.miet_broken_at = min(radio.miet_broken_at, time)
    if not wanted and time - radio.sent_at >= radio.mati:
        if radio.guard:
            radio.mati_enforced += 1
            return True
        radio.mati_broken_at = min(radio.mati_broken_at, time)
    return wanted


@inlined
def _next_column(log: SignalLog, time: int) -> int:
    return max(0, -((log.first - time) // log.interval))


@inlined
def _last_tick_before_log(radio: Transmitter, log: SignalLog) -> int:
    instant = log.first + _next_column(log, radio.next_tick) * log.interval
    return instant // radio.tick * radio.tick


@inlined
def _write_signals(radio: Transmitter, log: SignalLog) -> None:
    """Fill the instants from the tick just decided up to the next tick, inclusive."""
    end = min(_next_column(log, radio.next_tick + radio.tick + 1), log.values.shape[1])
    for column in range(_next_column(log, radio.next_tick), end):
        for row in range(len(log.values)):
            log.values[row, column] = radio.output.signals[row]
