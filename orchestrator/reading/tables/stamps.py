"""Time stamps written as text: dates with a clock, a clock alone, or GPS week and seconds."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from network.units import Floats
from orchestrator.reading.tables.numbers import tidy

DAY, WEEK = 86_400, 604_800

_GPS = re.compile(r"(\d{3,4}):(\d{1,6}(?:[.,]\d+)?)")
_MINUTES = re.compile(r"(\d{1,2}):([0-5]\d(?:[.,]\d+)?)")
_ZONE = r"\s*(?P<half>[ap]\.?m\b\.?)?\s*(?:z\b|(?:gmt|utc)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?)"
_CLOCKS = [
    re.compile(
        pattern + r"(?:[.,:]?(?P<fraction>(?<=[.,:])\d+|\d{3}))?" + _ZONE + "(?P<rest>.*)",
        re.IGNORECASE,
    )
    for pattern in (
        r"(?P<date>.{0,40}?)T?(?<![\d:])(?P<h>\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d))?",
        r"(?P<date>(?:19|20)\d\d-?[01]\d-?[0-3]\d)[T_ -]"
        r"(?P<h>[0-2]\d)[-.]?(?P<m>[0-5]\d)[-.]?(?P<s>[0-6]\d)",
        r"(?P<date>20\d\d[01]\d[0-3]\d)(?P<h>[0-2]\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d)",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")
_AFTER_CLOCK = re.compile(rf"[A-Za-z ()]{{0,12}}((19|20)\d\d|{_DATE.pattern})?")


class UnclearDatesError(ValueError):
    """The dates cannot be put in order."""


def is_stamp(cell: str) -> bool:
    cell = tidy(cell)
    return len(cell) < 60 and bool(_GPS.fullmatch(cell) or _clock(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(tidy(cell)))


def _clock(cell: str) -> re.Match[str] | None:
    found = next(filter(None, (pattern.fullmatch(cell) for pattern in _CLOCKS)), None)
    if not found:
        return None
    date = found["date"] + found["rest"]
    if not _AFTER_CLOCK.fullmatch(found["rest"]) or re.search(r"[;|\t]", date):
        return None
    is_dated = len(re.findall(r"\d", date)) >= 3
    return found if is_dated or date.strip() in ("", "0 days") else None


def parse_stamps(cells: list[str], form: str | None = None) -> tuple[Floats, str]:
    """Seconds from some origin, NaN where a cell is no stamp; and the kind of stamp, in words."""
    if form:
        return np.array([_by_format(cell, form) for cell in cells]), f"as {form}"
    if _ISO.fullmatch(cells[0]):
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            moments = np.array([cell.rstrip("Z") for cell in cells], "datetime64[us]")
            return (moments - moments[0]) / np.timedelta64(1, "s"), "dates and times"
    cells = [tidy(cell)[:60] for cell in cells]
    glance = cells[:: len(cells) // 20 + 1]
    for pattern, period, kind in ((_GPS, WEEK, "GPS week and seconds"), (_MINUTES, 60, "mm:ss")):
        if 2 * sum(bool(pattern.fullmatch(cell)) for cell in glance) > len(glance):
            seconds = np.array([_two_parts(pattern.fullmatch(cell), period) for cell in cells])
            return (unwrap(seconds, 3600) if period == 60 else seconds), kind

    clocks = list(map(_clock, cells))
    dates = [(clock["date"] + clock["rest"]).strip(" ,") if clock else None for clock in clocks]
    seconds = np.array([_seconds_of_day(clock) if clock else np.nan for clock in clocks])
    if not any(dates):
        return unwrap(seconds, DAY), "times of day"
    days = _day_numbers(list(dict.fromkeys(filter(None, dates))))
    return seconds + DAY * np.array(
        [days.get(date or "", np.nan) for date in dates]
    ), "dates and times"


def unwrap(seconds: Floats, period: float) -> Floats:
    """Undo a clock's return to zero, where it goes from near its end to near its start."""
    known = ~np.isnan(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    wraps = (np.abs(steps) > 0.9 * period) & (np.abs(steps) <= period)
    seconds[known] -= period * np.cumsum(np.sign(steps) * wraps)
    return seconds


def _two_parts(found: re.Match[str] | None, period: int) -> float:
    return int(found[1]) * period + float(found[2].replace(",", ".")) if found else np.nan


def _seconds_of_day(clock: re.Match[str]) -> float:
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"][0] in "pP")
    seconds = (
        3600 * hour + 60 * int(clock["m"]) + float(f"{clock['s'] or 0}.{clock['fraction'] or 0}")
    )
    if zone := (clock["zone"] or "").replace(":", ""):
        seconds -= 3600 * int(zone[:3]) + 60 * int(zone[0] + (zone[3:] or "0"))
    return seconds


def _day_numbers(dates: list[str]) -> dict[str, float]:
    """Only differences matter, so one date needs no reading, in whatever language it is.

    Of day-first, month-first and year-first, the order that keeps the dates closest is meant.
    """
    if len(dates) == 1:
        return {dates[0]: 0}
    from dateutil.parser import parse

    def day(date: str, day_first: bool, year_first: bool) -> float:
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            return parse(date, dayfirst=day_first, yearfirst=year_first).toordinal()
        return np.nan

    orders = (False, False), (True, False), (False, True)
    readings = np.array([[day(date, *order) for date in dates[:1000]] for order in orders])
    if np.isnan(readings).all(axis=1).any() or len(dates) > 1000:
        raise UnclearDatesError(f"{dates[0]!r} and {dates[1]!r}")
    days = min(readings, key=lambda days: np.nanmax(days) - np.nanmin(days))
    return dict(zip(dates, (days - np.nanmin(days)).tolist(), strict=True))


def _by_format(cell: str, form: str) -> float:
    try:
        moment = datetime.strptime(tidy(cell), form)
    except (ValueError, re.error):
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
