"""Questions a recording that no car could have driven, and names the likely unit."""

import numpy as np

from network.units import Floats
from orchestrator.reading.context import Reading
from orchestrator.reading.drives.witnesses import Testimony, integral
from orchestrator.reading.tables.quantities import Certainty, Quantity
from orchestrator.reading.tables.units import units_of

FASTEST, FASTEST_IF_ASSUMED = 100.0, 70.0
"""In m/s. A unit that the file does not state is doubted sooner."""
HARDEST = 2.5 * 9.80665
"""In m/s², held for a second."""
WIDEST_DRIFT = 150.0
"""In m/s, of an integrated acceleration."""


def check_plausible(
    time: Floats, values: Floats, signal: str, quantity: Quantity, reading: Reading
) -> None:
    """Question a speed or an acceleration that no car reaches."""
    unit, is_assumed = quantity.unit, quantity.certainty is Certainty.ASSUMED
    speed = integral(time, values) if signal == "acceleration" else values
    span = min(1.0, time[-1])
    every = max(1, int(0.05 * len(time) / time[-1]))  # twenty looks a second are enough
    starts = time[: np.searchsorted(time, time[-1] - span, "right") : every]
    held = np.abs(np.interp(starts + span, time, speed) - speed[::every][: len(starts)]) / span

    fastest = FASTEST_IF_ASSUMED if is_assumed else FASTEST
    if signal == "speed" and speed.max() > fastest:
        problem, excess = f"a speed of {speed.max():.4g} m/s", speed.max() / FASTEST_IF_ASSUMED
    elif held.max() > HARDEST:
        problem = f"{held.max() / 9.80665:.3g} g for a second from t = {starts[held.argmax()]:g} s"
        excess = held.max() / HARDEST
    elif signal == "acceleration" and np.ptp(speed) > WIDEST_DRIFT:
        problem, excess = (
            f"a change in speed of {np.ptp(speed):.4g} m/s",
            np.ptp(speed) / WIDEST_DRIFT,
        )
    elif signal == "speed" and speed.min() < -10:
        problem, excess = f"a speed of {speed.min():.4g} m/s", np.inf
    else:
        return
    others = units_of(signal) if unit in units_of(signal) else []  # none for a position
    likely = [other.name for other in others if other.factor * excess <= unit.factor][:2]
    raise reading.doubt(unit.name, f"it has {problem}, which is implausible", likely)


def note_odd_speeds(speed: Floats, reading: Reading) -> None:
    """What a car can do, but is more often the sign of a wrong column."""
    if not speed.any():
        reading.note("The speed is zero throughout.")
    elif speed.min() < -0.2 * speed.max() and (share := np.mean(speed < 0)) > 0.1:
        reading.note(f"{share:.0%} of the speeds are negative, down to {speed.min():.3g} m/s.")


def check_testimonies(
    found: list[Testimony], quantity: Quantity, is_guessed: bool, reading: Reading
) -> None:
    """Question a speed that a witness contradicts and none bears out.

    A stated unit on a stated clock is questioned only if another unit would fit.
    """
    if any(0.7 < testimony.ratio < 1.4 for testimony in found):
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
