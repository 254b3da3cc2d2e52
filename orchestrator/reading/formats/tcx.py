"""Garmin's Training Center XML, which many navigation devices and phone apps write."""

from dataclasses import replace

from orchestrator.reading.formats.shared.xml import Points, root_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.table import Table

_COLUMNS = {
    "time": "time",
    "speed": "speed (m/s)",
    "distancemeters": "distance (m)",
    "latitudedegrees": "latitude",
    "longitudedegrees": "longitude",
}


class _Activities(Points):
    names = (*_COLUMNS.values(), "track")
    _tracks, _in_point = 0, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tracks += tag in ("activity", "course", "run")
        if tag == "trackpoint":
            self.rows.append([""] * len(_COLUMNS) + [str(self._tracks)])
            self._in_point = True

    def end(self, tag: str, text: str) -> None:
        self._in_point &= tag != "trackpoint"
        if self._in_point and tag in _COLUMNS:
            self.rows[-1][list(_COLUMNS).index(tag)] = text


def recognises(source: Source) -> bool:
    """By its root element."""
    return root_of(source) == "trainingcenterdatabase"


def read(source: Source) -> Table:
    """One row for each track point. The device's own distance is better than its positions."""
    table = _Activities().read(source, "TCX")
    names = [Name(n.text, "distance") if n.is_just("distance") else n for n in table.names]
    return replace(table, names=names)
