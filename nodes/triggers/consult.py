"""Runs user trigger code at every tick, from compiled code, and guards its timers."""

import numpy as np

from network.units import NEVER, SECOND, Integers, Record, Records
from nodes.jit import call_c, compiled, inlined
from nodes.triggers.radio import DONE, FAULT, NEEDS_BUSY_TIMES, free_if_due, is_out_of_stock, send
from nodes.vehicle.series import derivative, end_of, value
from nodes.vehicle.signals import position, speed

BLOCK, LANES = 64, 4
_COUNTING = np.arange(BLOCK, dtype=float)
SCRATCH = np.dtype(
    [(name, "f8", (BLOCK,)) for name in ("time", "u", "chi", "position", "speed", "acceleration")]
)


@compiled
def consult(
    car: Record,
    trigger: Record,
    radio: Record,
    pieces: Records,
    until: int,
    busy_times: Integers,
    outages: Integers,
    packets: Records,
    sample: Record,
    pulse: Record,
    block: Record,
) -> int:
    """As `transmit`. After a FAULT, `radio.answer` holds what the code returned."""
    for n in range(len(pieces)):
        piece, end = pieces[n], end_of(pieces, n, until)
        k = ready = 0
        while True:
            time = radio.next_tick
            free_if_due(radio, piece, end)
            if time >= end:
                break
            if is_out_of_stock(radio, busy_times):
                return NEEDS_BUSY_TIMES
            if k == ready:
                k, ready = 0, min(BLOCK, (end - time - 1) // trigger.tick + 1)
                _look_ahead(car, piece, time, trigger.tick, ready, block)
            k, time, answer = _ask(trigger, radio, block, k, ready, sample, pulse)
            if answer != 0 and answer != 1:
                radio.answer = answer
                return FAULT
            if radio.free_at == NEVER and _guard(trigger, radio, time - radio.sent_at, answer == 1):
                send(radio, piece, time, busy_times, outages, packets)
            radio.next_tick, k = time + trigger.tick, k + 1
    return DONE


@inlined
def _look_ahead(
    car: Record, piece: Record, first: int, tick: int, count: int, block: Record
) -> None:
    """No decision changes the car's own motion, so many ticks' signals are computed at once."""
    offset, start = float(first - piece.start), float(first)
    for k in range(-(-count // LANES) * LANES):
        later = _COUNTING[k] * tick  # whole nanoseconds, which a float holds exactly
        s, block.time[k] = (offset + later) * (1 / SECOND), (start + later) / SECOND
        u, chi, acceleration = value(piece.u, s), value(piece.chi, s), derivative(piece.v, 1, s)
        block.position[k], block.speed[k] = position(car, piece, s), speed(car, piece, s)
        block.u[k], block.chi[k], block.acceleration[k] = u, chi, acceleration


@inlined
def _ask(
    trigger: Record, radio: Record, block: Record, k: int, ready: int, sample: Record, pulse: Record
) -> tuple[int, int, int]:
    """Call the code until the radio has something to do. Returns the last k, time and answer."""
    function, state, address, tick = trigger.function, trigger.state, trigger.sample, trigger.tick
    time, sent_at, busy = radio.next_tick, radio.sent_at, radio.free_at != NEVER
    last = radio.free_at - tick if busy else sent_at + trigger.mati if trigger.guard else NEVER
    last = min(last, time + (ready - 1 - k) * tick)
    sample.last_sent, sample.busy, pulse.in_user_code = radio.last_sent, busy, 1
    while True:
        at = np.uint64(k)  # unsigned, so that Numba does not test for a negative index
        sample.time_ns, sample.since_sent_ns, pulse.time = time, time - sent_at, time
        # Divided, not scaled, so that 200 ms is exactly the 0.2 that a user writes.
        sample.time, sample.since_sent = block.time[at], (time - sent_at) / SECOND
        sample.u, sample.chi, sample.speed = block.u[at], block.chi[at], block.speed[at]
        sample.position, sample.acceleration = block.position[at], block.acceleration[at]
        answer = call_c(function, state, address)
        if answer != 0 or time >= last:
            pulse.in_user_code = 0
            return k, time, answer
        k, time = k + 1, time + tick


@inlined
def _guard(trigger: Record, radio: Record, elapsed: int, wanted: bool) -> bool:
    if trigger.guard and wanted and elapsed < trigger.miet:
        radio.miet_enforced += 1
        return False
    if trigger.guard and not wanted and elapsed >= trigger.mati:
        radio.mati_enforced += 1
        return True
    return wanted
