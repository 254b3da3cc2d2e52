"""Questions a recording that no car could have driven, and names the likely unit."""

import numpy as np

from network.units import Floats
from orchestrator.reading.context import Reading
from orchestrator.reading.drives.cleaning import distance_driven
from orchestrator.reading.tables.units import Unit, units_of

FASTEST, FASTEST_IF_ASSUMED = 100.0, 70.0
"""In m/s. A unit that the file does not state is doubted sooner."""
HARDEST = 2.5 * 9.80665
"""In m/s², held for a second."""
WIDEST_DRIFT = 150.0
"""In m/s, of an integrated acceleration."""


def check_plausible(
    time: Floats, values: Floats, signal: str, unit: Unit, is_assumed: bool, reading: Reading
) -> None:
    speed = values
    if signal == "acceleration":
        speed = np.append(0.0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))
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
    likely = [other.name for other in units_of(signal) if other.factor * excess <= unit.factor][:2]
    raise reading.doubt(unit.name, f"it has {problem}, which is implausible", likely)


def check_against_track(
    time: Floats, speed: Floats, latitude: Floats, longitude: Floats, unit: Unit, reading: Reading
) -> None:
    """Question a unit if the positions agree with another. Nothing else is held against it."""
    fixed = np.flatnonzero((np.abs(latitude) <= 90) & ~np.isnan(longitude))
    fixes = fixed[np.unique(time[fixed] // 3, return_index=True)[1]]  # apart, against their noise
    if len(fixes) < 4:
        return
    tracked = distance_driven(latitude[fixes], longitude[fixes])[-1]
    between = slice(fixes[0], fixes[-1] + 1)
    ratio = float(np.trapezoid(speed[between], time[between]) / max(tracked, 1))
    for other in units_of("speed")[:4] if tracked > 100 and not 0.7 < ratio < 1.4 else ():
        if 0.93 < ratio * other.factor / unit.factor < 1.1:
            evidence = f"its speeds cover {ratio:.2g} times the distance of its positions"
            raise reading.doubt(unit.name, evidence, [other.name])
