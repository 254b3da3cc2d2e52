"""The Python face of the radio: its state between windows, its trigger and its busy times."""

from collections.abc import Callable

import numpy as np

from network.link import PACKET
from network.units import NEVER, SECOND, Integers, Record, Records
from nodes import pulse
from nodes.plan import BROADCAST, NodeError, RadioPlan
from nodes.triggers.consult import SCRATCH, consult
from nodes.triggers.radio import DONE, FAULT, transmit
from nodes.user.contract import TriggerConfig
from nodes.user.hook import SAMPLE, Hook, TriggerError, UserCode
from nodes.vehicle.car import Car

BusyTimes = Callable[[int], Integers]
"""Given a packet's number, how long it and some after it will keep the sender busy."""

TRIGGER = np.dtype(
    [
        *[(name, "i8") for name in ("tick", "miet", "mati", "is_cam", "guard")],
        *[(name, "f8") for name in ("sigma", "rho", "deadband")],
        *[(name, "i8") for name in ("function", "state", "sample")],  # addresses, for user code
    ]
)
RADIO = np.dtype(
    [
        *[(name, "i8") for name in ("sender", "mode", "timeout")],
        ("next_tick", "i8"),  # the first tick not yet decided
        ("free_at", "i8"),  # NEVER while nothing is awaited
        ("sent_at", "i8"),
        ("last_sent", "f8"),
        ("acknowledged", "f8"),
        ("lost", "i8"),
        ("seq", "i8"),  # the number of the next packet
        ("first_busy", "i8"),  # ... of the first in the stock of busy times
        ("first_packet", "i8"),  # ... and of the first in this window
        *[(name, "i8") for name in ("answer", "miet_enforced", "mati_enforced")],
        *[(name, "i8") for name in ("cam_interval", "cam_repeats")],
        *[(name, "f8") for name in ("cam_place", "cam_v")],
    ]
)


class Sender:
    def __init__(self, vehicle: int, car: Car, plan: RadioPlan, busy_times: BusyTimes) -> None:
        self._vehicle, self._car, self._plan, self._ask = vehicle, car, plan, busy_times
        # Asked for at once, so that the first window has used every connection between processes.
        self._busy_times = np.empty(0, np.int64) if plan.mode == BROADCAST else busy_times(0)
        rule = plan.trigger
        self._radio = radio = np.zeros(1, RADIO)[0]
        radio["sender"], radio["mode"], radio["timeout"] = vehicle, plan.mode, plan.timeout
        radio["next_tick"], radio["free_at"] = 0 if rule.code else rule.miet, NEVER
        self._sample = np.zeros(1, SAMPLE)
        self._hook = hook = self._bind(rule.code) if rule.code else None
        addresses = (hook.address, hook.state, self._sample.ctypes.data) if hook else (0, 0, 0)
        timers = rule.tick, rule.miet, rule.mati, rule.is_cam, rule.guard
        fields = *timers, rule.sigma, rule.rho, rule.deadband, *addresses
        self._trigger = np.array([fields], TRIGGER)[0]

    def send(self, pieces: Records, start: int, until: int, tally: Record) -> Records:
        """The packets of the window [start, until), in which the car moves as `pieces` say."""
        radio, rule = self._radio, self._plan.trigger
        packets = np.empty((until - start) // rule.closest_sends + 1, PACKET)
        first = radio["first_packet"] = radio["seq"]
        while (status := self._run_ticks(pieces, until, packets)) != DONE:
            if status == FAULT and self._hook:
                raise self._failure(radio["next_tick"], self._hook.explain(radio["answer"]))
            radio["first_busy"] = radio["seq"]
            self._busy_times = self._ask(int(radio["seq"]))
        tally["packets_sent"] = radio["seq"]
        for count in ("miet_enforced", "mati_enforced"):
            tally[count] = radio[count]
        return packets[: radio["seq"] - first]

    def _run_ticks(self, pieces: Records, until: int, packets: Records) -> int:
        own = self._car.record, self._trigger, self._radio
        link = self._busy_times, self._plan.outages
        if self._hook is None:
            return transmit(*own, pieces, until, *link, packets)
        pulse.own["vehicle"] = self._vehicle
        memory = self._sample[0], pulse.own, np.zeros(1, SCRATCH)[0]
        return consult(*own, pieces, until, *link, packets, *memory)

    def _bind(self, code: UserCode) -> Hook:
        rule = self._plan.trigger
        tick, miet, mati = (timer / SECOND for timer in (rule.tick, rule.miet, rule.mati))
        settings = self._car.h, rule.sigma, rule.rho, rule.deadband
        pulse.own["vehicle"], pulse.own["time"], pulse.own["in_user_code"] = self._vehicle, 0, 1
        try:
            config = TriggerConfig(self._vehicle, tick, miet, mati, *settings)
            return code.bind(config, self._sample[0])
        except TriggerError as error:
            raise self._failure(0, str(error)) from None
        finally:
            pulse.own["in_user_code"] = 0
            pulse.beat()

    def _failure(self, time: int, what: str) -> NodeError:
        return NodeError(f"{pulse.name_trigger(self._vehicle, time)} {what}.")
