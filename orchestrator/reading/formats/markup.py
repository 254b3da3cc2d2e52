"""GPX tracks and SUMO floating-car data, as tables."""

from xml.parsers import expat

from orchestrator.reading.context import Reading
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

DEEPEST = 100


class _Format:
    names: tuple[str, ...]

    def __init__(self) -> None:
        self.rows: list[list[str]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None: ...

    def end(self, tag: str, text: str) -> None: ...


class _Gpx(_Format):
    """A speed may be a child of its point, or lie in any vendor's extension."""

    names = ("time", "speed (m/s)", "latitude", "longitude", "track")
    _tracks, _in_point = 0, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tracks += tag == "trk"
        if tag == "trkpt":
            place = attributes.get("lat", ""), attributes.get("lon", "")
            self.rows.append(["", "", *place, str(self._tracks)])
            self._in_point = True

    def end(self, tag: str, text: str) -> None:
        self._in_point &= tag != "trkpt"
        if self._in_point and tag in ("time", "speed"):
            self.rows[-1][tag == "speed"] = text


class _FloatingCars(_Format):
    names = ("time (s)", "id", "speed (m/s)", "acceleration (m/s²)", "type", "lane")
    _time = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time = attributes.get("time", "")
        elif tag == "vehicle":
            keys = (name.split()[0] for name in self.names[1:])
            self.rows.append([self._time, *(attributes.get(key, "") for key in keys)])


_FORMATS = {"gpx": ("GPX", _Gpx), "fcd-export": ("SUMO floating-car XML", _FloatingCars)}


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.kind, self.format = "", _Format()
        self._depth = 0
        self._text: list[str] = []
        self.parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append

    def _refuse_doctype(self, *_: object) -> None:
        raise self._reading.error("has a DOCTYPE, which may define XML entities. Remove it.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if self._depth == 0:
            if tag not in _FORMATS:
                raise self._reading.error(
                    f"is XML with the root <{tag:.40}>. We read GPX and SUMO's fcd-export; "
                    "export others as CSV."
                )
            self.kind, self.format = _FORMATS[tag][0], _FORMATS[tag][1]()
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._reading.error(f"is nested more than {DEEPEST} deep, so it is not a drive.")
        self._text.clear()
        self.format.start(tag, attributes)

    def _end(self, name: str) -> None:
        self._depth -= 1
        self.format.end(name.rpartition(":")[2].lower(), "".join(self._text).strip())
        self._text.clear()


def recognises(source: Source) -> bool:
    """Any XML."""
    return source.head.startswith("<")


def read(source: Source) -> Table:
    """One row for each point."""
    text, reading = source.text, source.reading
    reader = _Reader(reading)
    try:
        reader.parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, ValueError) as error:
        raise reading.error(f"is not well-formed XML: {error}. Export it again.") from None
    if not reader.format.rows:
        raise reading.error(f"is {reader.kind} with no recorded points.")
    return Table.of_rows(reader.format.names, reader.format.rows, reading, reader.kind)
