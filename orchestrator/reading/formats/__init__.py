"""One file a format. Each has `recognises(source)` and `read(source)`, which gives a table.

To add one, write its module and name it in `FORMATS`.
"""

from importlib import import_module
from typing import Protocol, cast

from orchestrator.reading.formats.shared.conventions import with_conventional_units
from orchestrator.reading.formats.shared.sheets import holds
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

FORMATS = (
    "numpy_arrays",
    "workbook",
    "matlab",
    "arrow",
    "mdf",
    "ros",
    "can_log",
    "foreign_binary",
    "gpx",
    "tcx",
    "sumo",
    "foreign_xml",
    "json_records",
    "omnet",
    "vbox",
    "nmea",
    "ping",
    "sideways",
    "delimited",
)
"""In the order in which they are asked: binary formats first, and plain text tables last."""


class Format(Protocol):
    """What a format's module provides."""

    def recognises(self, source: Source) -> bool:
        """Whether the contents are in this format. It must be quick, and import nothing heavy."""

    def read(self, source: Source) -> Table:
        """The file's table, or an `InputError` that says why there is none."""


def read_table(source: Source) -> Table:
    """The rows that the options select, from a file in any format."""
    formats = (cast(Format, import_module(f"{__name__}.{name}")) for name in FORMATS)
    table = next(found for found in formats if found.recognises(source)).read(source)
    table, options = with_conventional_units(table), source.reading.options
    if options.sheet is not None and table.sheet is None:
        raise source.reading.error(f"has no sheets. Leave out {source.reading.option('sheet')}.")
    if getattr(options, "dbc", None) and not table.kind.startswith(("CAN log", "MDF")):
        _without_database(table)
    source.reading.choose("sheet", table.sheet)
    table.choose_decimal_mark()
    for column, value in (options.where or {}).items():
        table = table.where(table.find(column), value)
    return table


def _without_database(table: Table) -> None:
    reading, options = table.reading, table.reading.options
    limit = f"{reading.option('dbc')} decodes only ASC, BLF, candump and MDF logs"
    has_signal = options.asked_column or any(holds(table.names, role) for role in options.sought)
    if table.has_header and not (has_signal or reading.is_pinned):
        raise reading.error(
            f"cannot decode frames in a table: {limit}. Convert it to one of those; or, if it "
            "holds no frames, leave out --dbc."
        )
    reading.note(f"The DBC file is not used: {limit}.")
