"""Connects a vehicle's trigger to a board behind a serial port (docs/reference/device.md)."""

import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nodes.user.call import NAME_SIZE, Call
from nodes.user.contract import TriggerConfig
from nodes.user.device import frames
from nodes.user.device.batches import Batches
from nodes.user.device.board import Board
from nodes.user.device.speed import Load, too_slow_note
from nodes.user.hook import Hook, python_hook
from nodes.user.native import config_fields, pack_params

_START = struct.Struct("<HB3q4d")
_SAMPLE = struct.Struct("<2q6dB")

_connect = cache(Board)


@dataclass(frozen=True)
class DeviceCode:
    """A trigger on a board, by its port. A process keeps the port open from run to run."""

    port: str
    baud: int
    timeout: float
    params: dict[str, float]
    window: float | None = None
    """The length of a window in seconds, if the run is in real time."""

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Start a run on the device, and measure the line if that has not been done."""
        board = _connect(self.port, self.baud, self.timeout)
        settings = _START.pack(*config_fields(config, self.params)) + pack_params(self.params, "<")
        if board.version == 2:
            settings += struct.pack("<I2B", config.seed, call.guard, len(call.signals))
            settings += b"".join(name.encode().ljust(NAME_SIZE, b"\0") for name in call.signals)
        elif call.signals or call.chooses_value:
            raise board.line.failure(
                "speaks version 1 of the protocol, which has neither signals nor chosen values. "
                "Build it with the current platoon_device.c"
            )
        number, speed = board.start(settings), board.speed
        batches = Batches(board, call, number, config.tick) if board.version == 2 else None
        notes, earlier_retries = self._notes(board, config), board.line.retries

        def remarks() -> dict[str, Any]:
            facts = {
                "port": self.port,
                "protocol": board.version,
                "identity": board.identity,
                "time_per_call": batches and batches.time_per_call,
                "latency": speed.latency,
                "bytes_per_second": 1 / speed.byte_time if speed.byte_time else None,
                "retries": board.line.retries - earlier_retries,
            }
            return {"device": facts, "notes": notes}

        decide = batches.decide if batches else _tick_by_tick(board, call)
        return python_hook(decide, remarks=remarks)

    def _notes(self, board: Board, config: TriggerConfig) -> list[str]:
        load = self.window and Load(board.speed, board.capacity, config.tick, self.window)
        if note := load and too_slow_note(load, config, self.port):
            print(note, file=sys.stderr)  # at once, so that the user can still stop the run
            return [note]
        return []


def _tick_by_tick(board: Board, call: Call) -> Callable[[], int]:
    """A function that asks about one tick, by version 1 of the protocol. It cannot retry."""
    read = np.asarray(call.sample).item

    def decide() -> int:
        fields = read()
        frame = frames.encode(1, frames.SAMPLE, _SAMPLE.pack(*fields[:2], *fields[4:-1]))
        answer = frames.DECISION, fields[0] % 2**32
        return board.line.ask(lambda _: frame, lambda reply: reply[1:3] == answer, None).code

    return decide
