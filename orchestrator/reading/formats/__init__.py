"""Recognises a file's format from its contents, and reads it as a `Table`.

Each format has a function that returns the table, or None if the file is in another format. That
test must be quick, and import nothing heavy. To add a format, list its function in `FORMATS`.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from orchestrator.reading.formats.array_files import read_arrow, read_numpy
from orchestrator.reading.formats.bus_logs import read_can_log, read_mdf
from orchestrator.reading.formats.captures import is_capture
from orchestrator.reading.formats.gps_logs import read_nmea, read_vbox
from orchestrator.reading.formats.json_records import read_json
from orchestrator.reading.formats.matlab import read_matlab
from orchestrator.reading.formats.omnet import read_omnet
from orchestrator.reading.formats.ros import read_bag
from orchestrator.reading.formats.shared.sheets import has_role
from orchestrator.reading.formats.text_tables import read_delimited, read_transposed
from orchestrator.reading.formats.workbook import read_workbook
from orchestrator.reading.formats.xml_files import read_xml
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import Reading, ask_for_sent
from orchestrator.reading.tables.grid import Lines
from orchestrator.reading.tables.names import Name, casefold
from orchestrator.reading.tables.table import Table

_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a Python pickle, which can run code when it is opened. Save it as Parquet or CSV"
    ),
    (b"%PDF",): "a PDF document. Export its table as CSV",
    (b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ", b"BZh91AY", b"(\xb5/\xfd"): "an archive. Unpack it",
}
# SUMO and ROS never state their units. Each key matches a column that identifies the tool, and
# its value gives the units of that tool's columns. All names are regular expressions.
_CONVENTIONS = {
    "timestep_time": {
        "timestep_time": "s",
        "(vehicle_)?speed": "m/s",
        "(vehicle_)?acceleration": "m/s²",
    },
    r"(.*[./])?(linear|position)[./]x": {
        r"(?!.*accel)(.*[./])?linear[./][xyz]": "m/s",
        r"(.*[./])?pose[./]position[./][xyz]": "m",
    },
}


def _refuse_non_table(reading: Reading) -> None:
    """Refuse a known binary format that holds no table, and say what to do with it."""
    if is_capture(reading.data):
        if not isinstance(reading.options, DelayOptions):
            raise reading.error("is a packet capture, and not a drive. Export the speeds as CSV.")
        raise ask_for_sent(
            reading, "is a packet capture, which gives delays only with the sender's"
        )
    for signatures, refusal in _REFUSED.items():
        if reading.data.startswith(signatures):
            raise reading.error(f"is {refusal}.")


def _read_ping(reading: Reading) -> Table | None:
    """Read ping's output. Its reader is slow to import, so a quick test comes first."""
    if reading.edition == 1:
        from orchestrator.reading.first_edition import read_first_ping

        return read_first_ping(reading)
    if not re.search(r"[=<%]| : |from|:$|PING", reading.head, re.MULTILINE):
        return None
    from orchestrator.reading.formats.ping import read_ping

    return read_ping(reading)


FORMATS: tuple[Callable[[Reading], Table | None], ...] = (
    *(read_numpy, read_workbook, read_matlab, read_arrow, read_mdf, read_bag, read_can_log),
    _refuse_non_table,
    *(read_xml, read_json, read_omnet, read_vbox, read_nmea, _read_ping, read_transposed),
)
"""The readers in the order in which they are tried. A file that none takes is a text table."""


def read_table(reading: Reading) -> Table:
    """The rows that the options select, from a file in any format."""
    tables, options = (read(reading) for read in FORMATS), reading.options
    table = next(filter(None, tables), None) or read_delimited(reading)
    for signature, units in _CONVENTIONS.items():
        if any(re.fullmatch(signature, casefold(name.text[:200])) for name in table.names):
            table = replace(table, names=[_with_unit(name, units) for name in table.names])
    if options.sheet is not None and table.sheet is None:
        raise reading.error(f"has no sheets. Leave out {reading.option('sheet')}.")
    if getattr(options, "dbc", None) and not table.format.startswith(("CAN log", "MDF")):
        _check_unused_dbc(table)
    reading.record_choice("sheet", table.sheet)
    if isinstance(table.body, Lines) and len(table.decimal_marks) == 1:
        reading.record_choice("decimal", min(table.decimal_marks))
    for column, value in () if table.is_filtered else (options.where or {}).items():
        table = table.where(table.find(column), value)
    return table


def _with_unit(name: Name, units: dict[str, str]) -> Name:
    for pattern, unit in units.items():
        if re.fullmatch(pattern, casefold(name.text[:200])):
            return Name(f"{name.text} ({unit})", name.role)
    return name


def _check_unused_dbc(table: Table) -> None:
    """Note or refuse a `--dbc` that was given for a file which is no CAN log."""
    reading, options = table.reading, table.reading.options
    limit = f"{reading.option('dbc')} decodes only ASC, BLF, candump and MDF logs"
    has_signal = options.asked_column or any(has_role(table.names, role) for role in options.roles)
    if table.has_header and not (has_signal or reading.is_pinned):
        raise reading.error(
            f"cannot decode frames in a table: {limit}. Convert it to one of those; or, if it "
            "holds no frames, leave out --dbc."
        )
    reading.note(f"The DBC file is not used: {limit}.")
