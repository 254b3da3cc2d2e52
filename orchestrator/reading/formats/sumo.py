"""SUMO's floating-car, emission and network-state XML. Its CSV and Parquet are plain tables."""

from orchestrator.reading.formats.shared.xml import Points, root_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

_ROOTS = {"fcd-export": "floating-car", "emission-export": "emission", "netstate": "network-state"}


class _Vehicles(Points):
    names = ("time (s)", "id", "speed (m/s)", "acceleration (m/s²)", "type", "lane")
    _time = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":
            self._time = attributes.get("time", "")
        elif tag == "vehicle":
            keys = (name.split()[0] for name in self.names[1:])
            self.rows.append([self._time, *(attributes.get(key, "") for key in keys)])


def recognises(source: Source) -> bool:
    """By its root element."""
    return root_of(source) in _ROOTS


def read(source: Source) -> Table:
    """One row for each vehicle at each step."""
    return _Vehicles().read(source, f"SUMO {_ROOTS[root_of(source) or '']} XML")
