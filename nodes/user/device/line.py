"""The serial line to a board: sends requests, retries them, and prints the board's own text.

frames.py encodes the frames, and docs/reference/device.md is the protocol. Times are in seconds.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from nodes import heartbeat
from nodes.user.device import frames
from nodes.user.device.frames import Reply
from nodes.user.hook import RigError

POLL = 0.02
LONGEST_STRAY = 4096
"""So many bytes without an END byte cannot be a frame, and are taken as text."""

_FAULTS = {
    frames.GARBLED: "reports that a frame reached it garbled",
    frames.WRONG_VERSION: "reports that it speaks another version of the protocol",
    frames.WRONG_MESSAGE: "reports that it does not know the message",
    frames.NOT_STARTED: "has restarted, and lost the trigger's state",
    frames.STATE_TOO_LARGE: "reports a state larger than PLATOON_STATE_CAPACITY",
    frames.OUT_OF_TURN: "reports a batch out of turn, as if another program used the port",
}


class Line:
    """An open serial port. Every failure is a RigError, a fault of the hardware, that names it."""

    def __init__(self, port: str, baud: int, timeout: float) -> None:
        import serial

        self.port, self.baud, self.timeout = port, baud, timeout
        self.retries, self._has_answered = 0, False
        self._unanswered_repeats = 0
        """Repeated requests whose answers may still come."""
        self._received, self._last_text = b"", ""
        # pyserial's RFC 2217 client has no time-out for writing.
        write_timeout = None if port.startswith("rfc2217") else timeout
        try:
            self._serial = serial.serial_for_url(
                port, baud, timeout=POLL, write_timeout=write_timeout, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise RigError(f"could not open {port}: {error}") from None
        # An FTDI adapter otherwise holds each reply for 16 ms. Most other ports have no such mode.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def ask(
        self, request: Callable[[int], bytes], wanted: Callable[[Reply], bool], wait: float | None
    ) -> Reply:
        """Send `request(attempt)` until a reply is `wanted`, and return that. Others are skipped.

        The request is repeated after a garbled frame, and after `wait` seconds of silence. If
        `wait` is None it is never repeated.
        """
        self._deadline, attempt, last_error = time.monotonic() + self.timeout, 0, ""
        while True:
            self._write(request(attempt) if attempt == 0 else frames.END + request(attempt))
            found = self._await(wanted, wait or self.timeout)
            if isinstance(found, Reply):
                self._has_answered = True
                return found
            last_error = found or last_error
            if not wait and found:
                raise self.failure(f"{found}. Only firmware of protocol 2 can be asked again")
            if time.monotonic() >= self._deadline:
                raise self.failure(self._why_no_answer(last_error))
            if wait and not found:
                wait = min(1.5 * wait, max(wait, self.timeout / 6))
            attempt += 1
            self.retries += 1
            self._unanswered_repeats += 1

    def failure(self, what: str) -> RigError:
        """An error that names the port, and the last text that the board wrote."""
        said = f'. Its last text was "{self._last_text:.200}"' if self._last_text else ""
        return RigError(f"failed: the device on {self.port} {what}{said}")

    def _await(self, wanted: Callable[[Reply], bool], wait: float) -> Reply | str:
        """The wanted reply; or else a description of a garbled frame, or "" if nothing came."""
        until = min(self._deadline, time.monotonic() + wait)
        while (received := self._read_to_end(until)) is not None:
            stray, reply = frames.split(received)
            self._show(stray if reply else stray.rpartition(b"\n")[0] or stray)
            if reply is None:
                return f"sent a garbled frame ({received[-16:].hex(' ')})"
            if reply.version not in frames.VERSIONS:
                raise self.failure(f"speaks version {reply.version} of the protocol, not 1 or 2")
            if wanted(reply):
                return reply
            if reply.kind == frames.FAULT and reply.code == frames.GARBLED:
                return _FAULTS[frames.GARBLED]
            if reply.kind == frames.FAULT and reply.code != frames.WRONG_VERSION:
                raise self.failure(_FAULTS.get(reply.code, f"reports fault {reply.code}"))
            if self._unanswered_repeats:  # a slow board is still answering earlier requests
                self._unanswered_repeats -= 1
                self._deadline = time.monotonic() + self.timeout
                until = time.monotonic() + min(2 * wait, self.timeout)
        lines, _, rest = self._received.rpartition(b"\n")
        if self._show(lines):
            self._received = rest
        return ""

    def _why_no_answer(self, last_error: str) -> str:
        within = f"{self.timeout:g} s (trigger.timeout)"
        if last_error:
            return f"{last_error}, and no valid answer came in {within}. Check the baud rate"
        if self._received:
            return f"left a frame unfinished for {within}. Check the baud rate"
        if not self._has_answered:
            return f"never answered in {within}. Check the port, the baud rate and the firmware"
        return f"went silent for {within}"

    def _show(self, stray: bytes) -> bool:
        lines = frames.text_in(stray)
        for self._last_text in lines:
            print(f"{self.port}: {self._last_text}", file=sys.stderr)
        return bool(lines)

    def _write(self, data: bytes) -> None:
        import serial

        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            raise self.failure(f"went silent, and took no bytes for {self.timeout:g} s") from None
        except OSError as error:
            raise self.failure(f"disconnected ({error})") from None

    def _read_to_end(self, until: float) -> bytes | None:
        while frames.END not in (received := self._received.lstrip(frames.END)):
            if len(received) > LONGEST_STRAY:
                self._show(received[: -LONGEST_STRAY // 2])
                received = received[-LONGEST_STRAY // 2 :]
            heartbeat.beat()
            try:
                more = self._serial.read(max(1, self._serial.in_waiting))
            except OSError as error:
                raise self.failure(f"disconnected ({error})") from None
            self._received = received + more
            # Bytes that waited while this process was held up are not late.
            if time.monotonic() > until + (1 if more else 0):
                return None
        frame, _, self._received = received.partition(frames.END)
        return frame
