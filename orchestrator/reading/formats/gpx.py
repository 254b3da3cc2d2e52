"""GPX tracks."""

from orchestrator.reading.formats.shared.xml import Points, root_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table


class _Track(Points):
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


def recognises(source: Source) -> bool:
    """By its root element."""
    return root_of(source) == "gpx"


def read(source: Source) -> Table:
    """One row for each track point."""
    return _Track().read(source, "GPX")
