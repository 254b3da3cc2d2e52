"""Connects to a board over a serial line, measures the line's speed, and starts runs on it.

docs/reference/device.md describes the frames, such as HELLO and START.
"""

import os
import struct
import time
from functools import cached_property
from statistics import median

from nodes.user.device import frames
from nodes.user.device.frames import Reply
from nodes.user.device.line import Line
from nodes.user.device.speed import SINGLE_TICK_BYTES, LineSpeed
from nodes.user.hook import UserCodeError

RETRY_HELLO = 0.25
"""The seconds between HELLOs. Many boards restart when their port is opened, and miss the first."""
PROBE_SECONDS = 0.05
"""The long HELLO that measures the line's speed takes about this many seconds to send."""

_INFO = struct.Struct("<HI")


class Board:
    """An open connection to a board. `version` is the newest protocol that both sides speak.

    `capacity` is the board's largest frame in bytes, and `clock_hz` the rate of the counter with
    which it times its calls. Both are 0 if the board does not report them.
    """

    def __init__(self, port: str, baud: int, timeout: float) -> None:
        self.line = Line(port, baud, timeout)
        reply = self._hello(0, RETRY_HELLO, is_first=True)
        self.version = 2 if reply.kind == frames.INFO else 1
        self.capacity = self.clock_hz = 0
        self.identity: str | None = None
        if self.version == 2:
            self.capacity, self.clock_hz = _INFO.unpack_from(reply.rest.ljust(_INFO.size, b"\0"))
            text = reply.rest[_INFO.size :].decode(errors="replace")
            self.identity = "".join(filter(str.isprintable, text)) or None

    def start(self, settings: bytes) -> int:
        """Begin a run, and return the number from which its batches count."""
        nonce = _nonce()
        frame = frames.encode(self.version, frames.START, struct.pack("<I", nonce) + settings)
        # Version 1 would initialise the trigger again for each repetition.
        wait = RETRY_HELLO if self.version == 2 else 0.75 * self.line.timeout
        reply = self.line.ask(lambda _: frame, lambda it: it[1:3] == (frames.READY, nonce), wait)
        if reply.code:
            raise UserCodeError(
                f"refused to start on {self.line.port}: platoon_trigger_init returned {reply.code}"
            )
        return nonce

    @cached_property
    def speed(self) -> LineSpeed:
        """The line's speed, measured with HELLOs of two sizes, which do not affect the trigger."""
        if self.version == 1:
            return LineSpeed(self._round_trip(SINGLE_TICK_BYTES, times=7), byte_time=0)
        free = self.capacity - frames.OVERHEAD - 4
        padding = max(64, min(free, int(self.line.baud / 10 * PROBE_SECONDS)))
        short, long = self._round_trip(0, times=5), self._round_trip(padding, times=3)
        return LineSpeed(latency=short, byte_time=max(long - short, 0) / padding)

    def _round_trip(self, padding: int, times: int) -> float:
        seconds = []
        for _ in range(times):
            self._hello(padding, self.line.timeout / 3)
            seconds.append(time.perf_counter() - self._asked_at)
        return median(seconds)

    def _hello(self, padding: int, wait: float, is_first: bool = False) -> Reply:
        nonce = _nonce()
        frame = frames.encode(2, frames.HELLO, struct.pack(f"<I{padding}x", nonce))

        def request(attempt: int) -> bytes:
            self._asked_at = time.perf_counter()
            return frames.END + frame if is_first else frame  # END closes any unfinished frame

        def is_answer(reply: Reply) -> bool:
            refusal = 1, frames.FAULT, frames.WRONG_VERSION
            is_refusal = (reply.version, reply.kind, reply.code) == refusal
            return is_refusal or (reply.kind, reply.echo) == (frames.INFO, nonce)

        return self.line.ask(request, is_answer, wait)


def _nonce() -> int:
    return int.from_bytes(os.urandom(4))
