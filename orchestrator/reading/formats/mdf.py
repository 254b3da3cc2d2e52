"""ASAM MDF, versions 3 and 4: measured channels, or raw CAN frames with a DBC."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from orchestrator.reading.formats.shared.can_frames import (
    Frame,
    ask_for_database,
    database_text,
    decode_frames,
)
from orchestrator.reading.formats.shared.isolation import check_size, isolated_sheets, require
from orchestrator.reading.formats.shared.sheets import table_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series, Sheets
from orchestrator.reading.tables.table import Table

_FRAMES = "CAN_DataFrame"


def recognises(source: Source) -> bool:
    """By its first bytes. A logger that lost power leaves a file unfinalised."""
    return source.data.startswith((b"MDF     ", b"UnFinMF "))


def read(source: Source) -> Table:
    """One channel group, or one message."""
    require(source, "an MDF file", "asammdf", "cantools")
    options, dbc = source.reading.options, database_text(source)
    is_chosen = bool(options.asked_column or options.sheet)
    sheets = isolated_sheets(
        source, "MDF file", parse, dbc, bool(dbc) and is_chosen, source.reading.edition
    )
    if sheets.pop(_FRAMES, None) is not None and not sheets:
        raise ask_for_database(source)
    return table_of(sheets, source.reading, "MDF", "message" if dbc else "group")


def parse(data: bytes, dbc: str | None, every_message: bool, edition: int) -> Sheets:
    """Frames that there is no database for leave an empty table named `CAN_DataFrame`."""
    from asammdf import MDF

    settings: Any = {"process_bus_logging": False, "use_display_names": False}
    file: Any = MDF(BytesIO(data), **settings)
    with file:
        raw = [n for n, _ in file.whereis(_FRAMES) if file.groups[n].channel_group.cycles_nr]
        if dbc and raw:
            return decode_frames(_frames(file, raw), dbc, every_message, edition)
        groups = {n: g for n, g in enumerate(file.groups) if not _is_bus_log(g)}
        check_size(sum(g.channel_group.cycles_nr * len(g.channels) for g in groups.values()))
        sheets: Sheets = {_FRAMES: []} if raw else {}
        for n, group in groups.items():
            if len(columns := _channels(file, n)) > 1:
                name = getattr(group.channel_group, "acq_name", "") or columns[1].label
                sheets[f"{name} ({n + 1})" if name in sheets else name] = columns
        return sheets


def _is_bus_log(group: Any) -> bool:
    return any(
        c.name.startswith(("CAN_", "LIN_")) and c.name.endswith("Frame") for c in group.channels
    )


def _frames(file: Any, groups: list[int]) -> Iterator[Frame]:
    for n in groups:
        if any(_has_formula(channel.conversion) for channel in file.groups[n].channels):
            continue
        fields = ("ID", "BusChannel", "DataBytes", "DataLength")
        ids, buses, data, sizes = (file.get(f"{_FRAMES}.{field}", group=n) for field in fields)
        extended = ids.samples.astype(np.int64) >> 31
        if any(channel.name == f"{_FRAMES}.IDE" for channel in file.groups[n].channels):
            extended |= file.get(f"{_FRAMES}.IDE", group=n).samples
        columns = (signal.samples for signal in (buses, ids, data, sizes))
        for seconds, flag, bus, identifier, content, size in zip(
            ids.timestamps, extended, *columns, strict=True
        ):
            payload = bytes(content)[: int(size)]
            yield Frame(seconds, str(bus), int(identifier) & 0x1FFFFFFF, payload, bool(flag))


def _channels(file: Any, n: int) -> list[Series]:
    """The numeric channels of a group whose master channel is a time."""
    channels, master = file.groups[n].channels, file.masters_db.get(n)
    if master is None or not file.groups[n].channel_group.cycles_nr:
        return []
    if getattr(channels[master], "sync_type", 1) > 1 or _has_formula(channels[master].conversion):
        return []
    wanted = [
        (None, n, k)
        for k, c in enumerate(channels)
        if k != master and not _has_formula(c.conversion)
    ]
    columns = [Series("time", file.get_master(n), "s", "time")]
    for signal in file.select(wanted, ignore_value2text_conversions=True) if wanted else ():
        if signal.samples.dtype.kind in "biuf" and signal.samples.shape == columns[0].values.shape:
            invalid = False if signal.invalidation_bits is None else signal.invalidation_bits
            values = np.where(invalid, np.nan, signal.samples.astype(float))
            columns.append(Series(signal.name, values, signal.unit.strip()))
    return columns


def _has_formula(conversion: Any) -> bool:
    """The library would evaluate a formula from the file as an expression. No file may run code."""
    inner = getattr(conversion, "referenced_blocks", None) or {}
    return bool(getattr(conversion, "formula", "")) or any(map(_has_formula, inner.values()))
