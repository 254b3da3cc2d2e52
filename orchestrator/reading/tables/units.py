"""Units, as people spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, by the name that we print."""

    name: str
    factor: float
    """To SI."""


# The first spelling is the one that we print. The rest are as `_bare` leaves them.
_SPELLINGS = {
    "speed": {
        "m/s mps ms-1 msec meterssecond metersecond metressecond metresecond meterssec м/с": 1.0,
        "km/h kph kmph kmhr kmh-1 kilometershour kilometreshour kilometerhour km/u км/ч": 1 / 3.6,
        "mph mih mihr mileshour milesh milehour": 0.44704,
        "ft/s fps ftsec fts-1 feetsecond": 0.3048,
        "kn kt kts knot knots": 1852 / 3600,
        "cm/s": 0.01,
        "mm/s": 0.001,
    },
    "acceleration": {
        "m/s² mps2 mpss mss meterssecond2 metersecond2 ms-2 msec2 м/с²": 1.0,
        "g gs gn": 9.80665,
        "mg": 0.00980665,
        "ft/s² fps2 ftss ftsec2": 0.3048,
        "km/h/s kphs": 1 / 3.6,
        "mph/s": 0.44704,
    },
    "time": {
        "s sec secs second seconds sek с 秒": 1.0,
        "ms msec msecs millis millisec millisecond milliseconds мс 毫秒": 1e-3,
        "us µs usec micros microsecond microseconds": 1e-6,
        "ns nsec nanos nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "days day": 86400.0,
    },
    "length": {
        "m meter meters metre metres м": 1.0,
        "km kilometer kilometers kilometre kilometres км": 1000.0,
        "ft feet foot": 0.3048,
        "mi mile miles": 1609.344,
        "cm": 0.01,
        "mm": 0.001,
    },
}


def _bare(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("per", "")
    return re.sub(r"[\s._/^*·()\[\]]", "", text)


_UNITS = {
    quantity: {
        _bare(spelling): Unit(spellings.split()[0], factor)
        for spellings, factor in table.items()
        for spelling in spellings.split()
    }
    for quantity, table in _SPELLINGS.items()
}


def find_unit(text: str, quantity: str) -> Unit | None:
    """The unit of speed, acceleration, time or length that is spelled so."""
    if quantity in ("time", "length") and "/" in text:  # m/s is not ms
        return None
    return _UNITS[quantity].get(_bare(text))


def is_unit(text: str) -> bool:
    """Whether it spells a unit of any quantity that we read."""
    return any(find_unit(text, quantity) for quantity in _UNITS)


def units_of(quantity: str) -> list[Unit]:
    """The SI unit first, and the rarest last."""
    return list(dict.fromkeys(_UNITS[quantity].values()))
