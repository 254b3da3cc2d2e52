"""Numbers, as people write them: decimal commas, thousands marks, units and missing values."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.tables.units import is_unit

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
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class AmbiguousMarkError(ValueError):
    """A cell such as 1,234 in a table that does not show which mark is the decimal one."""


@dataclass(frozen=True)
class Numbers:
    """A column's cells as numbers."""

    values: Floats
    """NaN where a cell is missing or unreadable."""
    unreadable: list[int]
    units: list[str] | None = None
    """What was typed beside each number, if anything was."""


def tidy(cell: str) -> str:
    """Without surrounding space, and with typographic marks made plain."""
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
    """The marks that some cell shows beyond doubt to be the decimal one."""
    marks = set()
    for digits, _ in filter(None, map(split_number, cells)):
        possible = [mark for mark in ".," if _value(digits, mark) is not None]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def _value(digits: str, decimal: str) -> float | None:
    if digits.endswith(","):  # it parts cells, and must not make 1144 of "1.144,"
        return None
    whole, mark, fraction = digits.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    if _OTHER[decimal] not in whole + fraction:
        with suppress(ValueError):
            return float(f"{whole}.{fraction}" if mark else whole)
    return None


def parse_numbers(cells: list[str], chosen: str | None, usual: set[str]) -> Numbers:
    """The decimal mark is `chosen`, or shown by the cells, or else `usual` in their table."""
    joined = "\n".join(cells)
    likely = chosen or ("," if usual == {","} else ".")
    if _OTHER[likely] not in joined and "_" not in joined:
        with suppress(ValueError):
            plain = joined.replace(",", ".").split("\n") if likely == "," else cells
            return Numbers(finite(np.array([c or "nan" for c in plain], float)), [])

    distinct = {cell: split_number(cell) for cell in dict.fromkeys(cells)}
    shown = {chosen} if chosen else decimal_marks(list(distinct)[:5000]) or usual
    doubtful = next((cell for cell, parts in distinct.items() if parts and "," in parts[0]), None)
    if len(shown) != 1 and doubtful:
        raise AmbiguousMarkError(doubtful)
    decimal = "," if shown == {","} else "."
    read = {cell: parts and _value(parts[0], decimal) for cell, parts in distinct.items()}
    bad = {cell for cell, value in read.items() if value is None and not is_missing(cell)}
    units = None
    if any(parts and parts[1] for parts in distinct.values()):
        units = [(distinct[cell] or ("", ""))[1] for cell in cells]
    values = finite(np.array([read[cell] for cell in cells], float))
    return Numbers(values, [row for row, cell in enumerate(cells) if cell in bad], units)


def without_nans(values: Floats) -> Floats:
    """The array itself, and no copy, if it has none."""
    return values[~missing] if (missing := np.isnan(values)).any() else values


def finite(values: Floats) -> Floats:
    """Nothing that we read is near 1e100, and such values would overflow in sums."""
    values[(values >= 1e100) | (values <= -1e100)] = np.nan
    return values
