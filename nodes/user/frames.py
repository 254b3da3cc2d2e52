"""The frames of the device protocol. docs/device.md specifies it."""

import struct
from binascii import crc_hqx

from nodes.user.call import NAME_SIZE
from nodes.user.hook import RigError

VERSION = 1
START, SAMPLE, READY, DECISION, FAULT = 0x01, 0x02, 0x81, 0x82, 0xFF

START_FIELDS = struct.Struct("<IHB3q4d")
PARAM_FIELDS = struct.Struct(f"<{NAME_SIZE}sd")
SAMPLE_FIELDS = struct.Struct("<2q6dB")
REPLY_FIELDS = struct.Struct("<Ih")
SHORTEST_REPLY = 2 + REPLY_FIELDS.size + 3

END, ESC = b"\xc0", b"\xdb"

FAULTS = {
    1: "that a frame reached it garbled",
    2: "that it speaks another version of the protocol",
    3: "that it does not know the message",
    4: "that it has restarted",
    5: "that the trigger's state is larger than PLATOON_STATE_CAPACITY",
}


class GarbledError(RigError):
    """A frame fails its checksum."""


def encode(kind: int, payload: bytes) -> bytes:
    body = bytes([VERSION, kind]) + payload
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    return body.replace(ESC, ESC + b"\xdd").replace(END, ESC + b"\xdc") + END


def decode_reply(frame: bytes) -> tuple[int, int, int]:
    """The type, the echo and the value of a frame given without its END."""
    body = frame.replace(ESC + b"\xdc", END).replace(ESC + b"\xdd", ESC)
    if len(body) < 4 or crc_hqx(body[:-2], 0xFFFF) != int.from_bytes(body[-2:], "little"):
        raise GarbledError(f"sent a garbled frame ({frame[:16].hex(' ')}). Check the baud rate")
    if body[0] != VERSION:
        raise RigError(f"speaks version {body[0]} of the protocol, and we speak {VERSION}")
    if len(body) != 4 + REPLY_FIELDS.size:
        raise GarbledError(f"sent a garbled frame: {len(body)} bytes is the wrong length")
    echo, value = REPLY_FIELDS.unpack(body[2:-2])
    return body[1], echo, value
