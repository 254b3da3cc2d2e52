"""Questions a recording that no car could have driven, and names the likely unit."""

from math import ceil, floor

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import Blank, FileError, Reading, as_flags, listed
from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.times import SHORTEST_DRIVE, Axis
from orchestrator.reading.drives.witnesses import Testimony, integral
from orchestrator.reading.tables.quantities import Certainty, Quantity
from orchestrator.reading.tables.units import units_of

FASTEST, FASTEST_IF_ASSUMED = 100.0, 70.0
"""In m/s. A unit that the file does not state is doubted sooner."""
G = 9.80665
GRIP, HARDEST = 1.3 * G, 2.5 * G
"""In m/s², held for a second: what is remarked on, and what is questioned."""
WIDEST_DRIFT = 150.0
"""In m/s, of an integrated acceleration."""


def check_fastest(speed: Floats, quantity: Quantity, reading: Reading) -> None:
    """Question a speed that no car reaches. The clock has no part in that."""
    fastest = FASTEST_IF_ASSUMED if quantity.certainty is Certainty.ASSUMED else FASTEST
    if speed.max() > fastest:
        excess = speed.max() / FASTEST_IF_ASSUMED
        raise _doubt(f"a speed of {speed.max():.4g} m/s", excess, "speed", quantity, reading)


def check_plausible(
    time: Floats,
    values: Floats,
    signal: str,
    quantity: Quantity,
    is_borne_out: bool,
    reading: Reading,
) -> None:
    """Question changes of speed that no car makes. A witness may have borne out the unit."""
    speed = integral(time, values) if signal == "acceleration" else values
    span = min(1.0, time[-1])
    every = max(1, int(0.05 * len(time) / time[-1]))  # twenty looks a second are enough
    starts = time[: np.searchsorted(time, time[-1] - span, "right") : every]
    held = np.abs(np.interp(starts + span, time, speed) - speed[::every][: len(starts)]) / span
    hardest = f"{held.max() / G:.3g} g for a second from t = {starts[held.argmax()]:g} s"

    if held.max() > GRIP:
        reading.note(f"It has {hardest}, which is more than a road car's tyres give.")
    if reading.options.trust:
        return
    if held.max() > HARDEST:
        is_local = signal == "speed" and np.mean(held > HARDEST / 2) < 0.02
        if is_local and (is_borne_out or quantity.unit.name == "km/h"):  # no usual unit is less
            raise _ask_for_cut(hardest, starts[held > HARDEST], float(time[-1]), reading)
        raise _doubt(hardest, held.max() / HARDEST, signal, quantity, reading)
    if signal == "acceleration" and (drift := np.ptp(speed)) > WIDEST_DRIFT:
        problem = f"a change in speed of {drift:.4g} m/s"
        raise _doubt(problem, drift / WIDEST_DRIFT, signal, quantity, reading)
    if signal == "speed" and speed.min() < -10:
        raise _doubt(f"a speed of {speed.min():.4g} m/s", np.inf, signal, quantity, reading)


def _doubt(
    problem: str, excess: float, signal: str, quantity: Quantity, reading: Reading
) -> FileError:
    """Offer the units that are smaller by the factor `excess`, or more."""
    unit = quantity.unit
    others = units_of(signal) if unit in units_of(signal) else []  # none for a position
    likely = [other.name for other in others if other.factor * excess <= unit.factor][:2]
    # A unit a tenth of the size is no remedy for a slight excess.
    likely = [name for name in likely if excess > 3 or name not in ("cm/s", "mm/s")]
    return reading.doubt(unit.name, f"it has {problem}, which is implausible", likely)


def _ask_for_cut(problem: str, faults: Floats, duration: float, reading: Reading) -> FileError:
    """Where the rest of a drive is sound, the fault is not the unit's."""
    edges = np.concatenate([[-1.0], faults, [duration]])
    longest, offset = np.diff(edges).argmax(), getattr(reading.options, "start", None) or 0
    start, end = offset + edges[longest] + 1, offset + edges[longest + 1]
    cut = {"start": ceil(start)} if longest else {}
    cut |= {"end": floor(end)} if longest < len(faults) else {}
    return reading.error(
        f"has {problem}, which is implausible, as after a gap in reception. Take the longest "
        f"stretch without that, with {as_flags(cut)}; or keep it all, with "
        f"{reading.option('trust')}.",
        cut,
    )


def check_is_a_drive(channel: Channel, axis: Axis, speed: Floats | None, duration: float) -> None:
    """Question what a car can do, but is more often the sign of a wrong column."""
    table, reading = channel.table, channel.table.reading
    trust = f"or, if it is right, add {reading.option('trust')}."
    is_as_told = axis.is_row_order or getattr(reading.options, "end", None)
    if duration < SHORTEST_DRIVE and not (is_as_told or reading.options.trust):
        raise reading.error(
            f"lasts only {duration:g} s by {axis.source}. Name another clock with "
            f"{reading.option('time_column', 'COLUMN')}, or its unit with --time-unit; {trust}"
        )
    if speed is None:
        return
    if not speed.any():
        reading.note("The speed is zero throughout.")
    elif speed.min() < -0.2 * speed.max() and (share := np.mean(speed < 0)) > 0.1:
        sign = f"{share:.0%} of the speeds are negative, down to {speed.min():.3g} m/s"
        if share > 0.25 and not reading.options.trust:
            others = [k for k in table.numeric if k not in (axis.column, *channel.columns)]
            among = f", among {listed(map(table.label, others))}," if others else ""
            raise reading.error(
                f"in {channel.source}, {sign}, so it may not be the car's speed. Name that{among} "
                f"with {reading.option('speed_column', 'COLUMN')}; {trust}",
                *([{"speed_column": Blank("COLUMN")}] if others else []),
            )
        reading.note(f"{sign}.")


def bear_out(found: list[Testimony]) -> bool:
    """Whether any witness shows about the same speed."""
    return any(0.7 < testimony.ratio < 1.4 for testimony in found)


def check_testimonies(
    found: list[Testimony], quantity: Quantity, is_guessed: bool, reading: Reading
) -> None:
    """Question a speed that a witness contradicts and none bears out.

    A stated unit on a stated clock is questioned only if another unit would fit.
    """
    if bear_out(found):
        return
    for testimony in found:
        other = testimony.unit(quantity.unit)
        is_clear = testimony.is_steady or not 0.4 < testimony.ratio < 2.5
        is_open = is_guessed or quantity.certainty is not Certainty.STATED
        if (other and (testimony.is_steady or is_open)) or (is_open and is_clear):
            evidence = (
                f"its speeds are {testimony.ratio:.2g} times those of its {testimony.witness}"
            )
            raise reading.doubt(quantity.unit.name, evidence, [other.name] if other else [])
