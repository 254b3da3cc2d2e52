"""The coming ticks as a device needs them, to decide many without asking the radio in between."""

import numpy as np

from network.link import NO_ARRIVAL
from network.units import NEVER
from nodes.plan import SIGNALS
from nodes.triggers.consult import SignalLog
from nodes.triggers.plan import BROADCAST, IDEAL_RESET
from nodes.triggers.radio import Span
from nodes.triggers.transmitter import Transmitter
from nodes.user.call import Forecast
from nodes.vehicle.car import Car
from nodes.vehicle.signals import sample

IDEAL_RESET_TICKS = 32
"""On such a link each packet ends a batch, and the ticks after it have to be sent again."""

_ROWS = [SIGNALS.index(name) for name in Forecast.MOTION]


def forecast(own: Transmitter, car: Car, span: Span, log: SignalLog, most: int) -> Forecast:
    """Up to `most` ticks, from the one in `own.sample` to the end of the window."""
    now, tick, mode = int(own.sample.time_ns - own.uptime), int(own.tick), own.mode
    wait = 0 if own.free_at == NEVER else -((now - int(own.free_at)) // tick)
    if mode == IDEAL_RESET:  # only the radio knows what `last_sent` becomes when the wait ends
        most = min(most, wait or IDEAL_RESET_TICKS)
    times = np.arange(now, min(span.until, now + most * tick), tick)
    signals = np.empty((len(SIGNALS), len(times)))
    sample(car, span.pieces, now, tick, signals, True)

    packets = 0 if mode == IDEAL_RESET else len(times) * tick // own.miet + 1
    busy, outages = span.busy_times[own.packets_sent - span.first_busy :][:packets], span.outages
    if mode == BROADCAST:
        busy, outages = np.zeros(packets, np.int64), outages[:0]
    starts, ends = outages.T[:, :, None]
    is_logged = ((log.first - times) % log.interval < tick) | (times + tick >= span.until)
    return Forecast(
        motion=signals[_ROWS].T,
        in_outage=((starts <= times) & (times < ends)).any(axis=0),
        is_logged=is_logged & bool(len(log.values)),
        waits=np.where(busy == NO_ARRIVAL, -1, np.maximum(1, -(-busy // tick))),
        wait=wait,
        timeout=max(1, -(-own.timeout // tick)),
        acknowledged=own.acknowledged if wait == 0 or own.is_lost else own.last_sent,
    )
