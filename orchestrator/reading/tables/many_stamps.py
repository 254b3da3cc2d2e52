"""Makes light work of a long column of time stamps, in whatever spelling.

Stamps of one hour differ only in their minutes and seconds. NumPy reads those digits, and the
general parser is left with one stamp for each hour.
"""

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.array_types import Floats
from orchestrator.reading.tables.stamps import Stamps, match_clock, parse_stamps

MOST_LAYOUTS = 60
_ZERO = ord("0")


def parse_many_stamps(cells: NDArray[np.uint8], form: str | None = None) -> Stamps | None:
    """As `parse_stamps`, from a row of UTF-8 bytes for each cell. None if few have seconds."""
    hours, seconds = cells.copy(), np.zeros(len(cells))
    pending, widths = np.arange(len(cells)), set[int]()
    for _ in range(MOST_LAYOUTS):
        if not len(pending):
            break
        example = cells[pending[0]]
        rows = cells if len(pending) == len(cells) else cells[pending]
        alike = _same_layout(rows, example)
        if weights := _weights(example.tobytes().decode("latin-1").rstrip()):
            places = list(weights)
            widths.add(len(places))
            digits = rows[:, places] - _ZERO
            chosen = alike & (digits[:, 0] < 6) & (digits[:, 2] < 7)
            seconds[pending[chosen]] = _weighted(digits, list(weights.values()))[chosen]
            for place in places:
                hours[slice(None) if chosen.all() and rows is cells else pending[chosen], place] = (
                    _ZERO
                )
        pending = pending[~alike]

    texts = hours.view(f"S{hours.shape[1]}").ravel()
    starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
    distinct, which = np.unique(texts[starts], return_inverse=True)
    if len(distinct) > len(cells) / 2:
        return None
    stamps = parse_stamps([text.decode(errors="replace").strip() for text in distinct], form)
    if stamps.period not in (None, 86_400):
        return None
    of_hour = np.repeat(stamps.seconds[which], np.diff(starts, append=len(cells)))
    if len(widths) > 1 and (np.diff(of_hour + seconds) < 0).any():
        return None  # the fractions may lack their leading zeros
    return stamps._replace(seconds=of_hour + seconds)


def _same_layout(rows: NDArray[np.uint8], example: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Digits where the example has digits, and its marks where it has marks. Letters may differ."""
    is_digit, is_letter = example - _ZERO < 10, example > ord("@")
    lowest = np.select([is_digit, is_letter], [_ZERO, ord("A")], example.astype(int)).astype(
        np.uint8
    )
    spread = np.select([is_digit, is_letter], [9, 255 - ord("A")], 0).astype(np.uint8)
    return np.asarray((rows - lowest <= spread).all(axis=1))


def _weights(stamp: str) -> dict[int, float]:
    """The seconds that each digit of the minutes, seconds and fraction stands for, by its place."""
    clock = match_clock(stamp)
    if not clock or len(clock["m"] + (clock["s"] or "")) < 4:
        return {}
    minutes, seconds = clock.start("m"), clock.start("s")
    fraction = {place: 0.1**n for n, place in enumerate(range(*clock.span("fraction")), 1)}
    return {minutes: 600, minutes + 1: 60, seconds: 10, seconds + 1: 1, **fraction}


def _weighted(digits: NDArray[np.uint8], weights: list[float]) -> Floats:
    total = np.zeros(len(digits))
    for k, weight in enumerate(weights):
        total += digits[:, k] * float(weight)
    return total
