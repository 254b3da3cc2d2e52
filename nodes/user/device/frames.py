"""Encodes and decodes the frames of the device protocol (docs/reference/device.md).

A frame is a version, a kind, a payload and a CRC-16, with SLIP's escapes and its END byte. A board
may write plain text between frames.
"""

import re
from binascii import crc_hqx
from typing import NamedTuple

VERSIONS = (1, 2)
START, SAMPLE, HELLO, BATCH = range(0x01, 0x05)
READY, DECISION, INFO, ANSWERS = range(0x81, 0x85)
FAULT = 0xFF
GARBLED, WRONG_VERSION, WRONG_MESSAGE, NOT_STARTED, STATE_TOO_LARGE, OUT_OF_TURN = range(1, 7)

END, ESC = b"\xc0", b"\xdb"
OVERHEAD = 4
"""The bytes of a frame besides its payload and its END."""

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


class Reply(NamedTuple):
    """A frame from the device whose CRC is right. `rest` is its payload after the echo."""

    version: int
    kind: int
    echo: int
    """The number of the request that it answers."""
    rest: bytes

    @property
    def code(self) -> int:
        """The status in a READY or a FAULT frame, or the answer in a DECISION frame."""
        return int.from_bytes(self.rest[:2], "little", signed=True)


def encode(version: int, kind: int, payload: bytes) -> bytes:
    """A frame's bytes as they go on the line."""
    body = bytes([version, kind]) + payload
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    return body.replace(ESC, ESC + b"\xdd").replace(END, ESC + b"\xdc") + END


def split(received: bytes) -> tuple[bytes, Reply | None]:
    """Split the bytes before an END into stray bytes and the valid frame after them, if any."""
    for start in range(len(received)):
        if start and received[start] not in VERSIONS:
            continue
        body = received[start:].replace(ESC + b"\xdc", END).replace(ESC + b"\xdd", ESC)
        if len(body) >= 10 and crc_hqx(body[:-2], 0xFFFF) == int.from_bytes(body[-2:], "little"):
            echo = int.from_bytes(body[2:6], "little")
            return received[:start], Reply(body[0], body[1], echo, body[6:-2])
    return received, None


def text_in(stray: bytes) -> list[str]:
    """The lines of readable text in bytes that belong to no frame."""
    text = _COLOURS.sub("", stray.decode(errors="replace")).replace("\t", " ")
    lines = (line.strip("\r\0 ") for line in text.split("\n"))
    return [line for line in lines if len(line) > 2 and line.isprintable() and "\ufffd" not in line]
