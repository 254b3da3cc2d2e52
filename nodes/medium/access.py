"""Broadcast on one ring road, frame by frame, under 802.11p's best-effort access (EDCA).

A station sends once the channel has been idle for AIFS and for the slots of its back-off. It
draws a back-off after each of its frames, and for a packet that finds the channel busy. Nothing is
acknowledged or repeated. A station keeps one packet: a newer one replaces it.

A receiver locks on a frame whose preamble stands out, and loses it if an error falls while it
lasts. Hidden senders need no rule, since each station senses only the power that reaches it.
Times are in seconds. All random numbers come from the caller's arrays.
"""

from math import ceil, inf, sqrt
from typing import NamedTuple

from network.records import Struct, Structs
from network.units import Floats
from nodes.jit import compiled, inlined
from nodes.medium.physics import (
    CAPTURE_SINR,
    NOISE,
    POOL,
    PREAMBLE_SINR,
    SENSITIVITY,
    errors_per_second,
    fading_kind,
)

SLOT, SIFS, CONTENTION_WINDOW = 13e-6, 32e-6, 15
AIFS = SIFS + 6 * SLOT
AFTER_AN_ERROR = 120e-6
"""By how much EIFS is longer than AIFS."""
DETECTION = 4e-6
"""A frame is noticed this long after it begins, so two that begin in one slot collide."""

POWER_STEP, BIN_WIDTH = 0.25, 5.0
"""The steps in metres of the table of mean powers, and of the counts by distance."""
NONE = -1
WAITING, REPLACED = -1.0, -2.0
DONE, OVERFULL = range(2)


class Station(Struct):
    """A car's radio. The caller sets the first six fields."""

    x: float
    """Along the ring, from the middle of the measured section."""
    y: float
    is_measured: bool
    is_at_an_end: bool
    """Whether it is the platoon's first or last car."""
    next_message: int
    messages_end: int

    slots: int
    """What is left of its back-off."""
    idle_from: float
    """When its back-off may go on."""
    due: float
    """When it will send, unless the channel turns busy."""
    is_sending: bool
    is_busy: bool
    busy_since: float
    busy_time: float
    total_power: float
    """The power of all the frames on the air."""
    last_error_at: float

    locked: int
    """The index in `Medium.frames` of the frame that it is receiving, or NONE."""
    signal: float
    errors: float
    """The expected number of errors in that frame, up to `errors_until`."""
    errors_until: float
    bin: int
    """The index of the `Bin` in which that frame is counted, or NONE."""


class Message(Struct):
    """A packet to send, its back-offs before and after, and its offset into the random draws.

    The draws are in pools: tables of POOL numbers, which all frames reuse.
    """

    made: float
    sent: float
    """When its frame began, or WAITING or REPLACED."""
    slots_before: int
    slots_after: int
    pool_offset: int


class Frame(Struct):
    """A message on the air."""

    sender: int
    message: int
    began: float


class Bin(Struct):
    """The measured frames and receivers that are about one distance apart."""

    offered: int
    received: int
    distances: float
    """The sum of the distances, over the frames offered."""


class Medium(NamedTuple):
    """A road's radios and channel. They are measured from the time `start` to `end`."""

    stations: Structs[Station]
    messages: Structs[Message]
    bins: Structs[Bin]
    """By distance. The second half is for frames from an end of the platoon into it."""
    frames: Structs[Frame]
    """A ring buffer of the frames on the air."""
    powers: Floats
    """The power of each of those frames at each station."""
    mean_powers: Floats
    fading: Floats
    tolerances: Floats
    """POOL exponential draws: a frame survives if its expected errors are fewer."""
    circumference: float
    airtime: float
    captures: bool
    """Whether a receiver drops the frame that it is receiving for a much stronger one."""
    start: float
    end: float


@compiled
def broadcast(medium: Medium) -> int:
    """Fill in `bins`, `sent` and `busy_time`. Returns DONE, or OVERFULL if `frames` is full."""
    stations, capacity = medium.stations, len(medium.frames)
    for n in range(len(stations)):
        stations[n].locked, stations[n].last_error_at = NONE, -inf
        stations[n].due = _due(stations[n], medium.messages)
    ended = begun = 0
    while True:
        sender, due = NONE, inf
        for n in range(len(stations)):
            if stations[n].due < due:
                sender, due = n, stations[n].due
        if due > medium.end + medium.airtime:
            due = inf
        if ended < begun and medium.frames[ended % capacity].began + medium.airtime <= due:
            _end_frame(medium, ended % capacity)
            ended += 1
        elif due == inf:
            return DONE
        elif begun - ended == capacity:
            return OVERFULL
        else:
            _begin_frame(medium, begun % capacity, sender, due)
            begun += 1


@inlined
def _due(station: Station, messages: Structs[Message]) -> float:
    """The first slot at which the back-off has run out and there is a packet."""
    if station.next_message == station.messages_end:
        return inf
    slots_to_packet = ceil((messages[station.next_message].made - station.idle_from) / SLOT)
    return station.idle_from + SLOT * max(station.slots, slots_to_packet)


@inlined
def _take_newest(station: Station, messages: Structs[Message], now: float) -> int:
    taken = station.next_message
    while taken + 1 < station.messages_end and messages[taken + 1].made <= now:
        messages[taken].sent = REPLACED
        taken += 1
    messages[taken].sent, station.next_message = now, taken + 1
    return taken


@inlined
def _begin_frame(medium: Medium, frame_index: int, number: int, now: float) -> None:
    stations = medium.stations
    frame, powers = medium.frames[frame_index], medium.powers[frame_index]
    bins, frames = medium.bins, medium.frames
    fading, mean_powers = medium.fading, medium.mean_powers
    sender = stations[number]
    frame.sender, frame.began = number, now
    frame.message = _take_newest(sender, medium.messages, now)
    message = medium.messages[frame.message]
    if not sender.is_busy:
        sender.is_busy, sender.busy_since = True, now
    sender.is_sending, sender.locked = True, NONE
    sender.slots, sender.due = message.slots_after, inf
    is_measured = sender.is_measured and medium.start <= now < medium.end

    for n in range(len(stations)):
        if n == number:
            powers[n] = 0.0
            continue
        station = stations[n]
        along = abs(station.x - sender.x)
        distance = sqrt(min(along, medium.circumference - along) ** 2 + (station.y - sender.y) ** 2)
        power = powers[n] = (
            mean_powers[int(distance / POWER_STEP)]
            * fading[fading_kind(distance), (message.pool_offset + n) & (POOL - 1)]
        )
        # Count receivers placed as in a platoon: in the measured section, or past its middle.
        bin_index = int(distance / BIN_WIDTH)
        is_counted = station.is_measured or station.x * sender.x <= 0
        if is_measured and is_counted and bin_index < len(bins) // 2:
            if sender.is_at_an_end and (station.x - sender.x) * sender.x < 0:
                bin_index += len(bins) // 2
            bins[bin_index].offered += 1
            bins[bin_index].distances += distance
        else:
            bin_index = NONE

        others = NOISE + station.total_power
        if station.locked != NONE:
            _add_errors(station, now)
            is_new = now - frames[station.locked].began < DETECTION
            is_masked = station.signal < PREAMBLE_SINR * (others + power - station.signal)
            if (is_new and is_masked) or (medium.captures and power >= CAPTURE_SINR * others):
                station.locked = NONE
        station.total_power += power
        is_free = station.locked == NONE and not station.is_sending
        if is_free and power >= max(SENSITIVITY, PREAMBLE_SINR * others):
            station.locked, station.signal, station.bin = frame_index, power, bin_index
            station.errors, station.errors_until = 0.0, now
        if not station.is_busy and station.total_power >= SENSITIVITY:
            _turn_busy(station, now)


@inlined
def _end_frame(medium: Medium, frame_index: int) -> None:
    stations = medium.stations
    frame, powers = medium.frames[frame_index], medium.powers[frame_index]
    bins, messages, tolerances = medium.bins, medium.messages, medium.tolerances
    now, offset = frame.began + medium.airtime, messages[frame.message].pool_offset
    stations[frame.sender].is_sending = False
    for n in range(len(stations)):
        station = stations[n]
        if station.locked != NONE:
            _add_errors(station, now)
        station.total_power -= powers[n]
        if station.locked == frame_index:
            is_received = station.errors < tolerances[(offset + n) & (POOL - 1)]
            station.locked, station.last_error_at = NONE, -inf if is_received else now
            if is_received and station.bin != NONE:
                bins[station.bin].received += 1
        if station.is_busy and not station.is_sending and station.total_power < SENSITIVITY:
            measured = min(now, medium.end) - max(station.busy_since, medium.start)
            station.busy_time += max(0.0, measured)
            _turn_idle(station, messages, now)


@inlined
def _add_errors(station: Station, now: float) -> None:
    sinr = station.signal / (NOISE + station.total_power - station.signal)
    station.errors += errors_per_second(sinr) * (now - station.errors_until)
    station.errors_until = now


@inlined
def _turn_busy(station: Station, now: float) -> None:
    """Hold the back-off, unless the station sends before it can notice."""
    station.is_busy, station.busy_since = True, now
    if station.due > now + DETECTION:
        idle = now + DETECTION - station.idle_from
        if idle >= 0:
            station.slots = max(0, station.slots - 1 - int(idle / SLOT))
        station.due = inf


@inlined
def _turn_idle(station: Station, messages: Structs[Message], now: float) -> None:
    station.is_busy = False
    if station.due < inf:
        return
    if station.slots == 0 and station.next_message < station.messages_end:
        waiting = messages[station.next_message]
        if station.busy_since <= waiting.made < now:
            station.slots = waiting.slots_before
    station.idle_from = AIFS + max(now, station.last_error_at + AFTER_AN_ERROR)
    station.due = _due(station, messages)
