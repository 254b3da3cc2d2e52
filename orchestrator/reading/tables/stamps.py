"""Parses time stamps in text: a date and time, a time of day, or a GPS week and seconds.

A stamp is a time stamp, and its clock is the part that gives hours, minutes and seconds.
"""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.tables.numbers import Floats, Mask, tidy

HOUR, DAY, WEEK = 3600, 86_400, 604_800

_GPS = re.compile(r"(\d{3,4}):(\d{1,6}(?:[.,]\d+)?)")
_MINUTES = re.compile(r"(\d{1,2}):([0-5]\d(?:[.,]\d+)?)")
_ZONE = r"\s*(?P<half>[ap]\.?m\b\.?)?\s*(?:z\b|(?:gmt|utc)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?)"
_CLOCKS = [
    re.compile(
        pattern + r"(?:[.,:]?(?P<fraction>(?<=[.,:])\d+|\d{3}))?" + _ZONE + "(?P<rest>.*)",
        re.IGNORECASE,
    )
    for pattern in (
        r"(?P<date>.{0,40}?)T?(?<![\d:])(?P<h>\d{1,3}):(?P<m>[0-5]\d|\d(?=:\d))"
        r"(?::(?P<s>[0-6]\d|\d(?!\d))|(?!:))",
        r"(?P<date>(?:19|20)\d\d[-./_]?[01]\d[-./_]?[0-3]\d|\d\d?[-./]\d\d?[-./](?:19|20)\d\d)"
        r"[T_ -](?P<h>[0-2]\d)[-._]?(?P<m>[0-5]\d)[-._]?(?P<s>[0-6]\d)",
        r"(?P<date>20\d\d[01]\d[0-3]\d)(?P<h>[0-2]\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d)",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")
# A spreadsheet shows a duration of over a day as a date in January 1900.
_DAYS = re.compile(r"(\d{1,4}) days?|1900-01-(\d\d)")
_AFTER_CLOCK = re.compile(rf"[A-Za-z ()]{{0,12}}((19|20)\d\d|{_DATE.pattern})?")

MAX_LAYOUTS = 60
"""How many different layouts of stamp in one column the fast parser handles."""
_ZERO = ord("0")


class UnclearDatesError(ValueError):
    """The dates cannot be put in order."""


class Stamps(NamedTuple):
    """A parsed column of time stamps. `kind` describes their form, for messages."""

    seconds: Floats
    """Each stamp's time from an arbitrary origin, or NaN if the cell is no stamp."""
    kind: str
    period: int | None = None
    """The seconds after which a clock without a date returns to zero."""


def is_stamp(cell: str) -> bool:
    """Whether the cell is a clock, with or without a date, or a GPS time."""
    cell = tidy(cell)
    return len(cell) < 60 and bool(_GPS.fullmatch(cell) or match_clock(cell))


def is_date(cell: str) -> bool:
    """Whether the cell is a date alone."""
    return bool(_DATE.fullmatch(tidy(cell)))


def match_clock(cell: str) -> re.Match[str] | None:
    """Match a stamp: `date`, `h`, `m`, `s`, `fraction`, `half` (am or pm), `zone` and `rest`."""
    found = next(filter(None, (pattern.fullmatch(cell) for pattern in _CLOCKS)), None)
    if not found:
        return None
    date = found["date"] + found["rest"]
    if not _AFTER_CLOCK.fullmatch(found["rest"]) or re.search(r"[;|\t]", date):
        return None
    is_dated = len(re.findall(r"\d", date)) >= 3
    return found if is_dated or not date.strip() or _DAYS.fullmatch(date.strip(" ,")) else None


def parse_stamps(cells: list[str], form: str | None = None) -> Stamps:
    """Read stamps in any of the usual spellings, or else in the `strptime` format `form`."""
    if form:
        seconds = np.array([_by_format(cell, form) for cell in cells])
        is_dated = re.search(r"%[djcxF]", form)
        return Stamps(seconds, f"as {form}", None if is_dated else DAY)
    if _ISO.fullmatch(cells[0]):
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            moments = np.array([cell.rstrip("Z") for cell in cells], "datetime64[us]")
            return Stamps((moments - moments[0]) / np.timedelta64(1, "s"), "dates and times")
    cells = [tidy(cell)[:60] for cell in cells]
    sample = cells[:: len(cells) // 20 + 1]
    if 2 * sum(bool(_GPS.fullmatch(cell)) for cell in sample) > len(sample):
        return Stamps(np.array(list(map(_gps_seconds, cells))), "GPS week and seconds")
    is_stopwatch = all(map(_MINUTES.fullmatch, cells[:3]))
    if is_stopwatch or 2 * sum(bool(_MINUTES.fullmatch(cell)) for cell in sample) > len(sample):
        # A stopwatch shows hours only once it has run for one.
        cells = [f"0{cell}" if cell[1:2] == ":" else cell for cell in cells]
        cells = [f"0:{cell}" if _MINUTES.fullmatch(cell) else cell for cell in cells]
        return Stamps(_by_clock(cells).seconds, "mm:ss", HOUR)
    return _by_clock(cells)


def _by_clock(cells: list[str]) -> Stamps:
    clocks = list(map(match_clock, cells))
    if any(clocks):  # some programs write midnight as the date alone
        pairs = zip(clocks, cells, strict=True)
        clocks = [clock or (match_clock(f"{c} 0:00") if is_date(c) else None) for clock, c in pairs]
    dates = [(clock["date"] + clock["rest"]).strip(" ,_") if clock else "" for clock in clocks]
    seconds = np.array([_seconds_of_day(clock) if clock else np.nan for clock in clocks])
    seconds += _missing_zeros_correction(clocks, seconds)
    if not any(dates):
        return Stamps(seconds, "times of day", DAY)
    distinct = list(dict.fromkeys(filter(None, dates)))
    counts = [_DAYS.fullmatch(date) for date in distinct]
    if all(counts):
        days = {"": 0.0, **{count[0]: float(count[1] or count[2]) for count in counts if count}}
    else:
        days = day_numbers(distinct)
    return Stamps(seconds + DAY * np.array([days.get(d, np.nan) for d in dates]), "dates and times")


def _missing_zeros_correction(
    clocks: list[re.Match[str] | None], seconds: Floats
) -> Floats | float:
    """The correction in seconds for a logger that writes 7 ms as ".7", so that time goes back."""
    fractions = [(clock and clock["fraction"]) or "0" for clock in clocks]
    width = max(map(len, fractions))
    if width < 2 or any(len(digits) > 1 and digits[0] == "0" for digits in fractions):
        return 0.0
    change = np.array([int(digits) / 10**width - float(f"0.{digits}") for digits in fractions])
    before, after = ((np.diff(times) < 0).sum() for times in (seconds, seconds + change))
    return change if 2 * after < before else 0.0


def unwrap(seconds: Floats, period: float | None) -> Floats:
    """Undo a clock's return to zero after each `period`, if it has one."""
    if period is None:
        return seconds
    known = ~np.isnan(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    wraps = (np.abs(steps) > 0.9 * period) & (np.abs(steps) <= period)
    unwrapped = seconds.copy()
    unwrapped[known] -= period * np.cumsum(np.sign(steps) * wraps)
    return unwrapped


def _gps_seconds(cell: str) -> float:
    found = _GPS.fullmatch(cell)
    return int(found[1]) * WEEK + float(found[2].replace(",", ".")) if found else np.nan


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


def day_numbers(dates: list[str]) -> dict[str, float]:
    """The days from the earliest date to each. A single date is not parsed, and is day 0.

    Of day-first, month-first and year-first, the order that keeps the dates closest is taken.
    """
    if len(dates) == 1:
        return {dates[0]: 0}
    from dateutil.parser import parse

    def day(date: str, day_first: bool, year_first: bool) -> float:
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            return parse(date, dayfirst=day_first, yearfirst=year_first).toordinal()
        return np.nan

    orders = (False, False), (True, False), (False, True)
    candidates = np.array([[day(date, *order) for date in dates[:1000]] for order in orders])
    if np.isnan(candidates).all(axis=1).any() or len(dates) > 1000:
        raise UnclearDatesError(f"{dates[0]!r} and {dates[1]!r}")
    days = min(candidates, key=lambda days: np.nanmax(days) - np.nanmin(days))
    return dict(zip(dates, (days - np.nanmin(days)).tolist(), strict=True))


def _by_format(cell: str, form: str) -> float:
    try:
        moment = datetime.strptime(tidy(cell), form)
    except (ValueError, re.error):
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def hhmmss_seconds(hhmmss: Floats) -> Floats:
    """The seconds of the day in numbers such as 235959.9, with NaN for those that are no time."""
    hours, minutes, seconds = hhmmss // 10_000 % 100, hhmmss // 100 % 100, hhmmss % 100
    is_time = (hhmmss >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(is_time, HOUR * hours + 60 * minutes + seconds, np.nan)


def parse_many_stamps(cells: NDArray[np.uint8], form: str | None = None) -> Stamps | None:
    """A fast `parse_stamps` for a row of bytes per cell; None where it does not apply.

    Stamps within one hour differ only in their minutes and seconds. NumPy reads those digits, and
    `parse_stamps` is left with one stamp for each hour.
    """
    hours, seconds = cells.copy(), np.zeros(len(cells))
    pending, widths = np.arange(len(cells)), set[int]()
    for _ in range(MAX_LAYOUTS):
        if not len(pending):
            break
        example = cells[pending[0]]
        rows = cells if len(pending) == len(cells) else cells[pending]
        matching = _same_layout(rows, example)
        if weights := _place_values(example.tobytes().decode("latin-1").rstrip()):
            offsets = list(weights)
            widths.add(len(offsets))
            digits = rows[:, offsets] - _ZERO
            chosen = matching & (digits[:, 0] < 6) & (digits[:, 2] < 7)
            known = slice(None) if chosen.all() and rows is cells else pending[chosen]
            for digit, (offset, weight) in zip(digits[chosen].T, weights.items(), strict=True):
                seconds[known] += digit * float(weight)
                hours[known, offset] = _ZERO
        pending = pending[~matching]

    texts = hours.view(f"S{hours.shape[1]}").ravel()
    starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
    distinct, codes = np.unique(texts[starts], return_inverse=True)
    if len(distinct) > len(cells) / 2:
        return None
    stamps = parse_stamps([text.decode(errors="replace").strip() for text in distinct], form)
    if stamps.period not in (None, 86_400):
        return None
    hour_starts = np.repeat(stamps.seconds[codes], np.diff(starts, append=len(cells)))
    if len(widths) > 1 and (np.diff(hour_starts + seconds) < 0).any():
        return None  # the fractions may lack their leading zeros
    return stamps._replace(seconds=hour_starts + seconds)


def _same_layout(rows: NDArray[np.uint8], example: NDArray[np.uint8]) -> Mask:
    """Which rows have digits, letters and the same punctuation where the example has them."""
    is_digit, is_letter = example - _ZERO < 10, example > ord("@")
    lowest = np.select([is_digit, is_letter], [_ZERO, ord("A")], example.astype(int))
    spread = np.select([is_digit, is_letter], [9, 255 - ord("A")], 0).astype(np.uint8)
    return np.asarray((rows - lowest.astype(np.uint8) <= spread).all(axis=1))


def _place_values(stamp: str) -> dict[int, float]:
    """The place value in seconds of each digit after the hours, by its offset in the stamp."""
    clock = match_clock(stamp)
    if not clock or len(clock["m"] + (clock["s"] or "")) < 4:
        return {}
    minutes, seconds = clock.start("m"), clock.start("s")
    fraction = {offset: 0.1**n for n, offset in enumerate(range(*clock.span("fraction")), 1)}
    return {minutes: 600, minutes + 1: 60, seconds: 10, seconds + 1: 1, **fraction}
