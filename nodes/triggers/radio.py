"""The sending side of a link: its timers, its packets and its wait for an acknowledgement."""

from typing import NamedTuple

from network.link import NO_ARRIVAL, Packet
from network.records import Struct, Structs
from network.units import NEVER, Integers
from nodes.jit import inlined
from nodes.vehicle.pieces import Piece
from nodes.vehicle.series import since, value

MODES = ("acknowledged", "broadcast", "ideal-reset")
ACKNOWLEDGED, BROADCAST, IDEAL_RESET = range(len(MODES))

DONE, NEEDS_BUSY_TIMES, BAD_ANSWER, BAD_VALUE = range(4)
"""Why a pass over a window's ticks has ended."""


class Radio(Struct):
    """One sender's radio. Times are in nanoseconds."""

    vehicle: int
    mode: int
    timeout: int
    tick: int
    miet: int
    mati: int

    next_tick: int
    """The first tick not yet decided."""
    sent_at: int
    last_sent: float
    free_at: int
    """When the acknowledgement or the time-out comes; NEVER while neither is awaited."""
    is_lost: int
    """1 if it is the time-out that comes."""
    acknowledged: float
    """The last value that the receiver is known to have."""

    packets_sent: int
    """The count so far, which is also the number of the next packet."""
    mati_sends: int
    """The number of packets that came after a silence of the MATI or more."""


class RadioWindow(NamedTuple):
    """A radio's inputs for the window that ends at `until`, and the buffer for its packets."""

    until: int
    pieces: Structs[Piece]
    """The car's motion."""
    outages: Integers
    busy_times: Integers
    """How long each packet, starting with number `first_busy`, will keep the radio busy."""
    first_busy: int
    packets: Structs[Packet]
    """The buffer for the window's packets, starting with number `first_packet`."""
    first_packet: int


@inlined
def needs_busy_times(radio: Radio, window: RadioWindow) -> bool:
    """Whether the next packet is beyond those whose busy times are known."""
    known = window.first_busy + len(window.busy_times)
    return radio.mode != BROADCAST and radio.packets_sent == known


@inlined
def tick_from(radio: Radio, time: int) -> int:
    """The first tick at or after `time`."""
    return (time + radio.tick - 1) // radio.tick * radio.tick


@inlined
def is_in_outage(outages: Integers, first: int, count: int, time: int) -> bool:
    """Whether `time` lies in one of `count` rows from `first` on, which are in order and apart."""
    low, high = first, first + count
    while low < high:
        middle = (low + high) // 2
        if outages[middle, 0] <= time:
            low = middle + 1
        else:
            high = middle
    return low > first and time < outages[low - 1, 1]


@inlined
def send(radio: Radio, window: RadioWindow, time: int, content: float, speed: float) -> None:
    """Write a packet, and on an acknowledged link begin to wait."""
    radio.mati_sends += time - radio.sent_at >= radio.mati
    radio.sent_at, radio.last_sent = time, content
    packet = window.packets[radio.packets_sent - window.first_packet]
    packet.sender, packet.seq = radio.vehicle, radio.packets_sent
    packet.sent, packet.value, packet.speed = time, content, speed
    if radio.mode != BROADCAST:
        busy = window.busy_times[radio.packets_sent - window.first_busy]
        radio.is_lost = busy == NO_ARRIVAL or is_in_outage(
            window.outages, 0, len(window.outages), time
        )
        radio.free_at = time + (radio.timeout if radio.is_lost else busy)
    radio.packets_sent += 1


@inlined
def free_if_due(radio: Radio, piece: Piece, end: int) -> None:
    """On an acknowledgement or a time-out, `last_sent` becomes what the receiver last got."""
    if radio.free_at >= end or radio.free_at > radio.next_tick:
        return
    if not radio.is_lost:
        if radio.mode == IDEAL_RESET:
            radio.last_sent = value(piece.u, since(piece, radio.free_at))
        radio.acknowledged = radio.last_sent
    radio.last_sent, radio.free_at = radio.acknowledged, NEVER
