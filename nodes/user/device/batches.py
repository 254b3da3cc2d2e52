"""Version 2 of the device protocol, in which a board decides many ticks in one round trip.

The host sends a forecast of the trigger's inputs as a BATCH frame, and gets an ANSWERS frame.
Batches are sized to suit the measured speed of the line and the board. docs/reference/device.md
gives the layout of both frames. A batch here is the ticks of one frame, and `line` the serial line.
The forecast's `waits` are the ticks for which each coming packet would keep the sender busy.
"""

import struct
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from nodes.user.call import Call, Forecast
from nodes.user.device import frames
from nodes.user.device.board import Board
from nodes.user.device.frames import Reply
from nodes.user.device.speed import MOST_TICKS
from nodes.user.hook import RigError

FIRST_TICKS = 8
"""The first batch is short, since the time that the device takes over a tick is not yet known."""
SMALLEST_BATCH = 256
"""The size in bytes down to which batches shrink on a noisy line."""

_HEADER = struct.Struct("<I2q2d2H2B")
_IN_OUTAGE, _LOGGED, _LOST = 1 << 5, 1 << 6, 0xFFFF
_VALUE_RECORD = 0


class _Decision(NamedTuple):
    answer: int
    value: float | None = None
    signals: tuple[float, ...] | None = None


class Batches:
    """One run on a device. Answers the kernel tick by tick, and asks for a new batch as needed."""

    def __init__(self, board: Board, call: Call, number: int, tick: float) -> None:
        self._tick, self._ticks_decided = tick, 0
        self._board, self._call, self._number = board, call, number
        self._decided: deque[_Decision] = deque()
        largest = board.capacity - frames.OVERHEAD
        if board.speed.byte_time:
            in_time = board.line.timeout / 8 / board.speed.byte_time
            largest = min(largest, max(SMALLEST_BATCH, int(in_time)))
        self._size_limit = self._largest_size = largest
        self._most_ticks, self._tick_time = FIRST_TICKS, 0.0
        self._calls = self._total_time = self._longest_time = 0

    @property
    def time_per_call(self) -> dict[str, float] | None:
        """A call's mean and longest time, in seconds by the board's clock, if it has one."""
        if not (hertz := self._board.clock_hz) or not self._calls:
            return None
        return {"mean": self._total_time / self._calls / hertz, "max": self._longest_time / hertz}

    def decide(self) -> int:
        """The board's decision for the current tick: 1 to send, and 0 not to."""
        if not self._decided:
            self._exchange()
        answer, value, signals = self._decided.popleft()
        if value is not None:
            self._call.output["has_value"], self._call.output["value"] = 1, value
        if signals is not None:
            self._call.output["signals"][0, : len(signals)] = signals
        return answer

    def _exchange(self) -> None:
        line, speed, call = self._board.line, self._board.speed, self._call
        self._number = number = (self._number + 1) % 2**32
        forecast = call.forecast(self._most_ticks) if call.forecast else _this_tick_alone(call)
        size, asked_at, offered = 0, 0.0, 0

        def request(attempt: int) -> bytes:
            """The frame. A repeat may be shorter: a board that got the first repeats its answer."""
            nonlocal size, asked_at, offered
            if attempt:
                self._size_limit = max(SMALLEST_BATCH, self._size_limit // 2)
            payload = _pack(number, np.asarray(call.sample)[0], forecast, self._size_limit)
            size, asked_at = len(payload), time.perf_counter()
            offered = max(offered, _HEADER.unpack_from(payload)[-1])
            return frames.encode(2, frames.BATCH, payload)

        ticks = len(forecast.motion)
        expected = speed.latency + self._size_limit * speed.byte_time + ticks * self._tick_time
        try:
            reply = line.ask(
                request, lambda it: it[1:3] == (frames.ANSWERS, number), 2 * expected + 0.05
            )
        except RigError as error:
            first, last = ((self._ticks_decided + k) * self._tick for k in (0, offered - 1))
            span = f"from t = {first:.9g} to {last:.9g} s"
            raise RigError(f"{error}. It had been asked about the ticks {span}") from None
        try:
            self._decided += self._unpack(reply, ticks)
        except (struct.error, IndexError):
            raise line.failure("sent answers that do not fit the batch") from None
        self._ticks_decided += len(self._decided)
        spent = time.perf_counter() - asked_at - speed.latency - size * speed.byte_time
        self._tick_time = max(spent / len(self._decided), 1e-9)
        self._most_ticks = int(np.clip(line.timeout / 8 / self._tick_time, 1, MOST_TICKS))
        self._size_limit = min(self._largest_size, self._size_limit * 5 // 4)

    def _unpack(self, reply: Reply, most: int) -> list[_Decision]:
        header = struct.Struct("<2Bh2I" if self._board.clock_hz else "<2Bh")
        offered, count, last_answer, *times = header.unpack_from(reply.rest)
        if not 0 < count <= offered <= most:
            raise IndexError
        offset = header.size + -(-offered // 8)
        packed = np.frombuffer(reply.rest[header.size : offset], np.uint8)
        bits = np.unpackbits(packed, bitorder="little")
        decided = [_Decision(answer) for answer in (*bits[: count - 1].tolist(), last_answer)]
        while offset < len(reply.rest):
            tick, kind = reply.rest[offset], reply.rest[offset + 1]
            length = 1 if kind == _VALUE_RECORD else len(self._call.signals)
            numbers = struct.unpack_from(f"<{length}d", reply.rest, offset + 2)
            found: Any = {"value": numbers[0]} if kind == _VALUE_RECORD else {"signals": numbers}
            decided[tick], offset = decided[tick]._replace(**found), offset + 2 + 8 * length
        if times:
            self._calls, self._total_time = self._calls + count, self._total_time + times[0]
            self._longest_time = max(self._longest_time, times[1])
        return decided


def _pack(number: int, now: Any, forecast: Forecast, size_limit: int) -> bytes:
    """A BATCH payload: as many ticks as fit in `size_limit` bytes, each with its changed inputs."""
    bits = forecast.motion.astype("<f8", order="C").view("<u8")
    changed = np.ones(bits.shape, bool)
    changed[1:] = bits[1:] != bits[:-1]
    flags = changed @ (1 << np.arange(5)) + _IN_OUTAGE * forecast.in_outage
    flags += _LOGGED * forecast.is_logged
    rows = np.column_stack([flags.astype(np.uint8), bits.view(np.uint8)])
    sent = np.column_stack([np.ones(len(rows), bool), changed.repeat(8, axis=1)])

    waits = forecast.waits[: size_limit // 8]
    packed_waits = np.where(waits < 0, _LOST, np.minimum(waits, _LOST - 1)).astype("<u2").tobytes()
    left = size_limit - _HEADER.size - len(packed_waits)
    count = int(np.searchsorted(sent.sum(axis=1).cumsum(), left, side="right"))
    radio = forecast.acknowledged, min(forecast.wait, _LOST), min(forecast.timeout, _LOST)
    clock = now["time_ns"], now["since_sent_ns"]
    header = _HEADER.pack(number, *clock, now["last_sent"], *radio, len(waits), count)
    return header + packed_waits + bytes(rows[:count][sent[:count]])


def _this_tick_alone(call: Call) -> Forecast:
    """A forecast of only the current tick, for when the kernel gives none."""
    now = np.asarray(call.sample)[0]
    motion = np.array([[now[name] for name in Forecast.MOTION]])
    flags = np.array([False]), np.array([bool(call.signals)])
    return Forecast(motion, *flags, np.empty(0, np.int64), int(now["busy"]), 0, now["last_sent"])
