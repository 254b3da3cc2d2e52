"""Parses numbers and units, with decimal commas, thousands marks and missing values."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "*", ".", "na", "n/a", "n.a.", "nan", "-nan", "null"}
    | {"none", "nil", "inf", "+inf", "-inf", "infinity", "-infinity", "∞", "missing", "nodata"}
    | {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "no data"}
    | {"lost", "loss", "timeout", "dropped", "drop"}
)

_FAILURE = re.compile(
    r"(request )?timed?[ _-]?out\.?|lost|loss|drop(ped)?|fail(ed|ure)?|no (reply|response|answer)"
    r"|(destination )?(host |net )?unreachable\.?",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"([-+]?(?:\d[\d.,' ]{0,40}?|[.,]\d{1,40}?)(?:[eE][-+]?\d{1,3})?) ?([^\d\s.,].{0,9})?"
)
_WITH_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


class AmbiguousMarkError(ValueError):
    """A cell such as 1,234 in a table that does not show which mark is the decimal one."""


@dataclass(frozen=True)
class Numbers:
    """A column's cells as numbers."""

    values: Floats
    """NaN where a cell is missing or unreadable."""
    unreadable: list[int]
    units: list[str] | None = None
    """The unit written beside each number, if any cell has one."""


def tidy(cell: str) -> str:
    """The cell without surrounding space, and with typographic marks made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip()


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that it has no value."""
    return tidy(cell).lower() in MISSING or is_failure(cell)


def is_failure(cell: str) -> bool:
    """Whether the cell says that a packet did not arrive."""
    return bool(_FAILURE.fullmatch(cell.strip()))


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell that has the form of a number."""
    found = _NUMBER.fullmatch(tidy(cell))
    if found and (not found[2] or is_unit(found[2])):
        return found[1].strip(), found[2] or ""
    return None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, perhaps with a unit."""
    parts = split_number(cell)
    return parts is not None and any(_value(parts[0], mark) is not None for mark in ".,")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks, "." or ",", that some cell shows unambiguously to be the decimal mark."""
    marks = set()
    for digits, _ in filter(None, map(split_number, cells)):
        possible = [mark for mark in ".," if _value(digits, mark) is not None]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def _value(digits: str, decimal: str) -> float | None:
    """The number that `digits` spell with this decimal mark, or None if they spell none."""
    if digits.endswith(","):  # a cell separator: "1.144," must not be read as 1144
        return None
    whole, mark, fraction = digits.partition(decimal)
    if _WITH_THOUSANDS[_OTHER_MARK[decimal]].fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    if _OTHER_MARK[decimal] not in whole + fraction:
        with suppress(ValueError):
            return float(f"{whole}.{fraction}" if mark else whole)
    return None


def parse_numbers(cells: list[str], chosen: str | None, table_marks: set[str]) -> Numbers:
    """Parse a column of cells as numbers.

    The decimal mark is the user's (`chosen`), or else the one that the cells show, or else the one
    that the rest of the table shows (`table_marks`).
    """
    joined = "\n".join(cells)
    likely = chosen or ("," if table_marks == {","} else ".")
    if _OTHER_MARK[likely] not in joined and "_" not in joined:
        with suppress(ValueError):
            plain = joined.replace(",", ".").split("\n") if likely == "," else cells
            return Numbers(finite(np.array([c or "nan" for c in plain], float)), [])

    distinct = {cell: split_number(cell) for cell in dict.fromkeys(cells)}
    marks = {chosen} if chosen else decimal_marks(list(distinct)[:5000]) or table_marks
    with_comma = next((cell for cell, parts in distinct.items() if parts and "," in parts[0]), None)
    if len(marks) != 1 and with_comma:
        raise AmbiguousMarkError(with_comma)
    decimal = "," if marks == {","} else "."
    read = {cell: parts and _value(parts[0], decimal) for cell, parts in distinct.items()}
    bad = {cell for cell, value in read.items() if value is None and not is_missing(cell)}
    units = None
    if any(parts and parts[1] for parts in distinct.values()):
        units = [(distinct[cell] or ("", ""))[1] for cell in cells]
    values = finite(np.array([read[cell] for cell in cells], float))
    return Numbers(values, [row for row, cell in enumerate(cells) if cell in bad], units)


def without_nans(values: Floats) -> Floats:
    """The values that are known. If all are, the array itself and no copy."""
    return values[~missing] if (missing := np.isnan(values)).any() else values


def finite(values: Floats) -> Floats:
    """The values, with NaN in place of those so large that sums would overflow."""
    values[(values >= 1e100) | (values <= -1e100)] = np.nan
    return values


# Each unit's spellings, of which the first is printed, and its size in SI units.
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


class Unit(NamedTuple):
    """A unit, by the name that we print."""

    name: str
    factor: float
    """The unit's size in SI units."""


def _normalise_unit(text: str) -> str:
    """A unit's spelling without case, spaces or punctuation."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("per", "")
    return re.sub(r"[\s._/^*·()\[\]]", "", text)


_UNITS = {
    quantity: {
        _normalise_unit(spelling): Unit(spellings.split()[0], factor)
        for spellings, factor in table.items()
        for spelling in spellings.split()
    }
    for quantity, table in _SPELLINGS.items()
}


def find_unit(text: str, quantity: str) -> Unit | None:
    """The unit of speed, acceleration, time or length that is spelled so."""
    if quantity in ("time", "length") and "/" in text:  # m/s is not ms
        return None
    return _UNITS[quantity].get(_normalise_unit(text))


def is_unit(text: str) -> bool:
    """Whether the text spells a unit of speed, acceleration, time or length."""
    return any(find_unit(text, quantity) for quantity in _UNITS)


def units_of(quantity: str) -> list[Unit]:
    """The known units of a quantity, with the SI unit first and the rarest last."""
    return list(dict.fromkeys(_UNITS[quantity].values()))


SECOND, *SUBSECONDS = units_of("time")[:4]
"""The units s; and ms, us and ns."""
