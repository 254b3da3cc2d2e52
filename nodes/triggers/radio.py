"""The sending side of a link: it runs the trigger at the ticks and keeps its timers."""

from network.link import NO_ARRIVAL
from network.units import NEVER, Integers, Record, Records
from nodes.jit import compiled, inlined
from nodes.plan import BROADCAST, IDEAL_RESET
from nodes.triggers.cam import first_cam
from nodes.triggers.static import first_firing
from nodes.vehicle.series import end_of, since, value

DONE, NEEDS_BUSY_TIMES, FAULT = range(3)


@compiled
def transmit(
    car: Record,
    trigger: Record,
    radio: Record,
    pieces: Records,
    until: int,
    busy_times: Integers,
    outages: Integers,
    packets: Records,
) -> int:
    """Run a built-in trigger up to `until`. After NEEDS_BUSY_TIMES, call again with more."""
    for n in range(len(pieces)):
        piece, end = pieces[n], end_of(pieces, n, until)
        while True:
            free_if_due(radio, piece, end)
            if radio.next_tick >= end:
                break
            if is_out_of_stock(radio, busy_times):
                return NEEDS_BUSY_TIMES
            if trigger.is_cam:
                time = first_cam(car, trigger, radio, piece, end)
            else:
                first, last_sent = radio.next_tick, radio.last_sent
                due = max(radio.sent_at + trigger.mati, first)
                time = min(
                    due, first_firing(trigger, car.h, piece, last_sent, first, min(due, end))
                )
            if time >= end:
                radio.next_tick = _tick_from(trigger, end)
                continue
            send(radio, piece, time, busy_times, outages, packets)
            free_at = time if radio.free_at == NEVER else radio.free_at
            radio.next_tick = _tick_from(trigger, max(time + trigger.miet, free_at))
    return DONE


@inlined
def is_out_of_stock(radio: Record, busy_times: Integers) -> bool:
    return bool(radio.mode != BROADCAST and radio.seq - radio.first_busy == len(busy_times))


@inlined
def _tick_from(trigger: Record, time: int) -> int:
    return int((time + trigger.tick - 1) // trigger.tick * trigger.tick)


@inlined
def send(
    radio: Record,
    piece: Record,
    time: int,
    busy_times: Integers,
    outages: Integers,
    packets: Records,
) -> None:
    radio.sent_at, radio.last_sent = time, value(piece.u, since(piece, time))
    packet = packets[radio.seq - radio.first_packet]
    packet.sender, packet.seq = radio.sender, radio.seq
    packet.sent, packet.value = time, radio.last_sent
    if radio.mode != BROADCAST:
        busy = busy_times[radio.seq - radio.first_busy]
        radio.lost = busy == NO_ARRIVAL
        for n in range(len(outages)):
            radio.lost |= outages[n, 0] <= time < outages[n, 1]
        radio.free_at = time + (radio.timeout if radio.lost else busy)
    radio.seq += 1


@inlined
def free_if_due(radio: Record, piece: Record, end: int) -> None:
    """On an acknowledgement or a time-out, `last_sent` becomes what the receiver last got."""
    if radio.free_at >= end or radio.free_at > radio.next_tick:
        return
    if not radio.lost:
        if radio.mode == IDEAL_RESET:
            radio.last_sent = value(piece.u, since(piece, radio.free_at))
        radio.acknowledged = radio.last_sent
    radio.last_sent, radio.free_at = radio.acknowledged, NEVER
