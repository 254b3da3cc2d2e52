"""The frames of the device protocol, and the text that a board may write between them."""

import re
from binascii import crc_hqx
from typing import NamedTuple

VERSIONS = (1, 2)
START, SAMPLE, HELLO, BATCH = range(0x01, 0x05)
READY, DECISION, INFO, ANSWERS = range(0x81, 0x85)
FAULT = 0xFF
GARBLED, WRONG_VERSION, WRONG_MESSAGE, NOT_STARTED, STATE_TOO_LARGE, OUT_OF_TURN = range(1, 7)

END, ESC = b"\xc0", b"\xdb"
ENVELOPE = 4
"""The bytes of a frame besides its payload and its END."""

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


class Reply(NamedTuple):
    """A sound frame from the device."""

    version: int
    kind: int
    echo: int
    """The number of the request that it answers."""
    rest: bytes

    @property
    def code(self) -> int:
        """What a READY, a DECISION or a FAULT says."""
        return int.from_bytes(self.rest[:2], "little", signed=True)


def encode(version: int, kind: int, payload: bytes) -> bytes:
    """A frame as it goes on the line."""
    body = bytes([version, kind]) + payload
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    return body.replace(ESC, ESC + b"\xdd").replace(END, ESC + b"\xdc") + END


def split(received: bytes) -> tuple[bytes, Reply | None]:
    """What came before an END, as whatever went before a frame and that frame, if it is sound."""
    for start in range(len(received)):
        if start and received[start] not in VERSIONS:
            continue
        body = received[start:].replace(ESC + b"\xdc", END).replace(ESC + b"\xdd", ESC)
        if len(body) >= 10 and crc_hqx(body[:-2], 0xFFFF) == int.from_bytes(body[-2:], "little"):
            echo = int.from_bytes(body[2:6], "little")
            return received[:start], Reply(body[0], body[1], echo, body[6:-2])
    return received, None


def text_in(stray: bytes) -> list[str]:
    """The lines that a person could read, in bytes that are no frame."""
    text = _COLOURS.sub("", stray.decode(errors="replace")).replace("\t", " ")
    lines = (line.strip("\r\0 ") for line in text.split("\n"))
    return [line for line in lines if len(line) > 2 and line.isprintable() and "\ufffd" not in line]
