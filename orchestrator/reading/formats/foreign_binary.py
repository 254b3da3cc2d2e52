"""Binary formats that we know and do not read, so that the error can say what to do."""

from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

_REFUSALS = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a Python pickle, which can run code when it is opened. Save it as Parquet or CSV"
    ),
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n\x1c"): (
        "a packet capture. Export the delays, or the times of sending and receiving, as CSV"
    ),
    (b"%PDF",): "a PDF document. Export its table as CSV",
    (
        b"7z\xbc\xaf",
        b"Rar!\x1a",
        b"\xfd7zXZ",
        b"BZh91AY",
        b"\x28\xb5\x2f\xfd",
    ): "an archive. Unpack it",
}


def recognises(source: Source) -> bool:
    """By its first bytes."""
    return any(map(source.data.startswith, _REFUSALS))


def read(source: Source) -> Table:
    """Always an error."""
    refusal = next(text for signs, text in _REFUSALS.items() if source.data.startswith(signs))
    raise source.reading.error(f"is {refusal}.")
