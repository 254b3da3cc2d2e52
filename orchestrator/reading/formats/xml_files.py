"""Reads XML: GPX and TCX tracks, and SUMO's floating-car, emission and network-state output."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple
from xml.parsers import expat

from orchestrator.reading.formats.flow_monitor import read_flow_monitor
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import Reading
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.table import Table

MAX_DEPTH = 100
_BLOCK = 2**20

_COMMENT = re.compile(r"<!--.*?(-->|$)", re.DOTALL)
_ELEMENT = re.compile(r"<(?:[\w.-]+:)?([^\W\d][\w.-]*)")


class _Schema(NamedTuple):
    """Where one kind of XML keeps its points. Tags are in lower case, without a namespace."""

    kind: str
    point: str
    """The tag that makes a row."""
    columns: dict[str, str]
    """Each column's source: a tag inside the point, or `@` and an attribute of the point."""
    tracks: tuple[str, ...] = ()
    """The tags that begin a drive, which are numbered in the column `track`."""


_GPX = {"time": "time", "speed (m/s)": "speed", "latitude": "@lat", "longitude": "@lon"}
_TCX = {"time": "time", "speed (m/s)": "speed", "distance (m)": "distancemeters"}
_TCX |= {"latitude": "latitudedegrees", "longitude": "longitudedegrees"}
_SUMO = {"time (s)": "timestep", "id": "@id", "speed (m/s)": "@speed"}
_SUMO |= {"acceleration (m/s²)": "@acceleration", "type": "@type", "lane": "@lane"}
_SCHEMAS = {
    "gpx": _Schema("GPX", "trkpt", _GPX, ("trk",)),
    "trainingcenterdatabase": _Schema("TCX", "trackpoint", _TCX, ("activity", "course", "run")),
    "fcd-export": _Schema("SUMO floating-car XML", "vehicle", _SUMO),
    "emission-export": _Schema("SUMO emission XML", "vehicle", _SUMO),
    "netstate": _Schema("SUMO network-state XML", "vehicle", _SUMO),
}


def read_xml(reading: Reading) -> Table | None:
    """One row for each track point, for each vehicle at each step, or for each bin of delays."""
    found = reading.head.startswith("<") and _ELEMENT.search(_COMMENT.sub("", reading.head))
    root = found[1].lower() if found else None
    if root in _SCHEMAS:
        return _points_table(reading, _SCHEMAS[root])
    if root == "flowmonitor" and isinstance(reading.options, DelayOptions):
        return read_flow_monitor(reading, _tags(reading))
    if root and any(mark in reading.head for mark in ("</", "/>", "<?")):  # not `<time>,<speed>`
        raise reading.error(
            f"is XML with the root <{root:.40}>. We read GPX, TCX and SUMO's output, and "
            "delays from ns-3's FlowMonitor; export others as CSV."
        )
    return None


def _points_table(reading: Reading, schema: _Schema) -> Table:
    columns = schema.columns | ({"track": "track number"} if schema.tracks else {})
    sources, rows = list(columns.values()), list[list[str]]()
    inherited, tracks = {"track number": "0"}, 0  # values from the enclosing elements
    for path, attributes, text in _tags(reading):
        tag = path[-1]
        if attributes is None:
            if tag in sources and schema.point in path:
                rows[-1][sources.index(tag)] = text
        elif tag == schema.point:
            fields = {f"@{name}": value for name, value in attributes.items()} | inherited
            rows.append([fields.get(source, "") for source in sources])
        elif tag == "timestep":
            inherited[tag] = attributes.get("time", "")
        elif tag in schema.tracks:
            inherited["track number"] = str(tracks := tracks + 1)
    if not rows:
        raise reading.error(f"is {schema.kind} with no recorded points.")
    table = Table.of_rows(list(columns), rows, reading, schema.kind)
    # A device's own distance is better than its positions.
    names = [Name(n.text, "distance") if n.is_only("distance") else n for n in table.names]
    return replace(table, names=names)


def _tags(reading: Reading) -> Iterator[tuple[tuple[str, ...], dict[str, str] | None, str]]:
    """Each tag's path from the root, with its attributes if it opens, or its text if it closes."""
    path, text, found = list[str](), list[str](), list[Any]()

    def refuse_doctype(*_: object) -> None:
        raise reading.error("has a DOCTYPE, which may define XML entities. Remove it.")

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name.rpartition(":")[2].lower())
        if len(path) > MAX_DEPTH:
            raise reading.error(f"is nested more than {MAX_DEPTH} deep, so it is not a recording.")
        found.append((tuple(path), attributes, ""))
        text.clear()

    def end(_: str) -> None:
        found.append((tuple(path), None, "".join(text).strip()))
        path.pop()
        text.clear()

    parser, whole = expat.ParserCreate(), reading.text.lstrip()
    parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = refuse_doctype, text.append
    parser.StartElementHandler, parser.EndElementHandler = start, end
    for begin in range(0, len(whole), _BLOCK):
        try:
            parser.Parse(whole[begin : begin + _BLOCK], begin + _BLOCK >= len(whole))
        except (expat.ExpatError, UnicodeError) as error:
            raise reading.error(f"is not well-formed XML: {error}. Export it again.") from None
        yield from found
        found.clear()
