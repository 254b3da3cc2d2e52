"""A trigger on a device, behind a serial port or a pyserial URL."""

import os
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from nodes import pulse
from nodes.user import frames
from nodes.user.call import Call
from nodes.user.contract import TriggerConfig
from nodes.user.frames import GarbledError
from nodes.user.hook import Hook, RigError, python_hook
from nodes.user.native import config_fields

POLL = 0.1
RETRY_START = 0.5
"""Many boards restart when their port is opened, and miss the first START."""


@dataclass(frozen=True)
class DeviceCode:
    port: str
    baud: int
    timeout: float
    params: dict[str, float]
    window: float | None = None

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        line = _open(self.port, self.baud, self.timeout)
        named = [frames.PARAM_FIELDS.pack(k.encode(), value) for k, value in self.params.items()]
        line.start(config_fields(config, self.params), b"".join(named))

        def decide() -> int:
            fields = np.asarray(call.sample).item()[:-1]
            return line.decide(fields[0], frames.SAMPLE_FIELDS.pack(*fields[:2], *fields[4:]))

        return python_hook(decide)


class Line:
    def __init__(self, port: str, baud: int, timeout: float) -> None:
        import serial

        self._name, self._timeout, self._received = f"the device on {port}", timeout, b""
        try:
            self._serial = serial.serial_for_url(port, baud, timeout=POLL, exclusive=True)
        except (OSError, ValueError) as error:
            raise RigError(f"could not open {port}: {error}") from None

    def start(self, config: tuple[float, ...], params: bytes) -> None:
        """Whatever an earlier run left on the line is passed over, up to our own echo."""
        deadline, trouble = time.monotonic() + self._timeout, "did not answer START"
        while time.monotonic() < deadline:
            nonce = int.from_bytes(os.urandom(4))
            payload = frames.START_FIELDS.pack(nonce, *config) + params
            self._write(frames.END + frames.encode(frames.START, payload))
            retry = time.monotonic() + RETRY_START
            while (frame := self._read_frame(retry)) is not None:
                try:
                    kind, echo, value = frames.decode_reply(frame)
                except GarbledError as error:
                    trouble = str(error)
                    continue
                except RigError as error:
                    raise self._failure(str(error)) from None
                if (kind, echo) == (frames.READY, nonce):
                    if value:
                        raise self._failure(f"refused to start, with the code {value}")
                    return
                if kind == frames.FAULT:
                    trouble = _reported(value)
        raise self._failure(trouble)

    def decide(self, time_ns: int, payload: bytes) -> int:
        self._write(frames.encode(frames.SAMPLE, payload))
        frame = self._read_frame(time.monotonic() + self._timeout)
        if frame is None:
            what = "left a frame unfinished" if self._received else "went silent"
            raise self._failure(f"{what} for {self._timeout:g} s (trigger.timeout)")
        try:
            kind, echo, value = frames.decode_reply(frame)
        except RigError as error:
            raise self._failure(str(error)) from None
        if kind == frames.FAULT:
            raise self._failure(_reported(value))
        if (kind, echo) != (frames.DECISION, time_ns % 2**32):
            raise self._failure("answered out of turn")
        return value

    def _write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._failure(f"disconnected ({error})") from None

    def _read_frame(self, deadline: float) -> bytes | None:
        while frames.END not in (received := self._received.lstrip(frames.END)):
            if time.monotonic() > deadline:
                return None
            pulse.beat()
            try:
                more = self._serial.read(max(1, frames.SHORTEST_REPLY - len(received)))
            except OSError as error:
                raise self._failure(f"disconnected ({error})") from None
            self._received = received + more
        frame, _, self._received = received.partition(frames.END)
        return frame

    def _failure(self, what: str) -> RigError:
        return RigError(f"failed: {self._name} {what}")


def _reported(fault: int) -> str:
    return f"reports {frames.FAULTS.get(fault, f'fault {fault}')}"


_open = cache(Line)
