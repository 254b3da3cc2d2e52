"""The Python face of the radio: its state between windows, and its stock of busy times."""

from collections.abc import Callable

import numpy as np

from network.link import PACKET
from network.units import NEVER, Integers, Record, Records
from nodes.plan import RadioPlan
from nodes.radio import transmit

BusyTimes = Callable[[int], Integers]
"""Given a packet's number, how long it and some after it will keep the sender busy."""

TRIGGER = np.dtype(
    [(name, "i8") for name in ("tick", "miet", "mati")]
    + [(name, "f8") for name in ("sigma", "rho", "deadband")]
)
RADIO = np.dtype(
    [
        ("sender", "i8"),
        ("mode", "i8"),
        ("timeout", "i8"),
        ("next_tick", "i8"),  # the first tick not yet decided
        ("free_at", "i8"),  # NEVER while nothing is awaited
        ("sent_at", "i8"),
        ("last_sent", "f8"),
        ("acknowledged", "f8"),
        ("lost", "i8"),
        ("seq", "i8"),  # the number of the next packet
        ("first_busy", "i8"),  # ... of the first in the stock of busy times
        ("first_packet", "i8"),  # ... and of the first in this window
    ]
)


class Sender:
    def __init__(self, vehicle: int, car: Record, plan: RadioPlan, busy_times: BusyTimes) -> None:
        self._car, self._plan, self._ask = car, plan, busy_times
        self._busy_times = np.empty(0, np.int64)
        rule = plan.trigger
        fields = rule.tick, rule.miet, rule.mati, rule.sigma, rule.rho, rule.deadband
        self._trigger = np.array([fields], TRIGGER)[0]
        self._radio = radio = np.zeros(1, RADIO)[0]
        radio["sender"], radio["mode"], radio["timeout"] = vehicle, plan.mode, plan.timeout
        radio["next_tick"], radio["free_at"] = rule.miet, NEVER

    def send(self, pieces: Records, start: int, until: int) -> Records:
        """The packets of the window [start, until), in which the car moves as `pieces` say."""
        radio = self._radio
        packets = np.empty((until - start) // self._plan.trigger.miet + 1, PACKET)
        first = radio["first_packet"] = radio["seq"]
        while not transmit(
            self._car,
            self._trigger,
            radio,
            pieces,
            until,
            self._busy_times,
            self._plan.outages,
            packets,
        ):
            radio["first_busy"] = radio["seq"]
            self._busy_times = self._ask(int(radio["seq"]))
        return packets[: radio["seq"] - first]
