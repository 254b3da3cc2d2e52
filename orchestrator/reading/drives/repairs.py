"""Repairs a recorded speed: repeated time stamps, held values, dropouts and spikes.

It also derives a speed from positions. Each repair adds a note. None smooths the signal, so a real
emergency stop is kept. Times (`time`, `stamps`) are in seconds, speeds in m/s and positions in
metres. A held value is a slow sensor's reading that a faster logger repeats.
"""

import numpy as np

from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.times import GAP, SAMPLE_ROWS, is_hand_written, typical_step
from orchestrator.reading.source import Reading, counted
from orchestrator.reading.tables.numbers import Floats, Mask

HARD_ACCELERATION, IMPOSSIBLE_ACCELERATION = 8.0, 15.0
"""In m/s². No car switches at once from +8 to −8 or back, and none reaches 15."""
LEAST_SPIKE = 1.5
"""In m/s. A smaller jump is noise, which the leader's smoothing removes later."""
LONGEST_HOLD = 5.0
"""In seconds: the longest period at which a sensor is assumed to refresh a held value."""
LEAST_INTERVAL = 0.5
"""In seconds. Positions that are closer in time differ more by their noise than by the motion."""
LONGEST_DROPOUT = 2.5
"""In seconds. No car repeatedly stops and starts again within this time."""


def repaired(channel: Channel, stamps: Floats, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the repaired times, the repaired values, and the unrepaired value at each stamp.

    `columns` has one row for a speed or an acceleration, or one for each coordinate of a position.
    """
    reading = channel.table.reading
    if channel.signal in ("position", "track"):
        time, speed = _speed_from_positions(stamps, list(columns), reading)
        return time, speed, np.interp(stamps, time, speed)
    is_measured = channel.signal == "speed" and not channel.table.holds_breakpoints
    time, values = stamps, columns[0]
    if is_measured:
        time, values = _without_dropouts(time, values, reading)
    time, values = _one_per_stamp(time, values, reading)
    if is_measured:
        time, values = _without_holds(time, values, reading)
        time, values = _without_spikes(time, values, reading)
    return time, values, columns[0]


def time_outliers(time: Floats, reading: Reading) -> Mask:
    """A mask of the few rows, if any, that are stamped far before or after all the others."""
    is_outlier, few = np.zeros(len(time), bool), max(min(3, len(time) // 8), len(time) // 100)
    ordered = time if (time[1:] >= time[:-1]).all() else np.sort(time)
    if not is_hand_written(time, reading.edition):
        for cut in np.flatnonzero(np.diff(ordered) > max(60, 50 * typical_step(ordered))) + 1:
            if cut <= few:
                is_outlier |= time < ordered[cut]
            if len(time) - cut <= few:
                is_outlier |= time >= ordered[cut]
    if is_outlier.any():
        reading.note(f"Dropped {counted(is_outlier.sum(), 'row')} stamped far from all the others.")
    return is_outlier


def note_gaps(time: Floats, reading: Reading) -> list[tuple[float, float]]:
    """Note the gaps in the sampling, and return the start and the length of each."""
    steps = np.diff(time)
    found = np.flatnonzero((steps > GAP * typical_step(time)) & (not is_hand_written(time)))
    gaps = [(float(time[n]), float(steps[n])) for n in found]
    if gaps:
        start, length = max(gaps, key=lambda gap: gap[1])
        longest = f"the longest is {length:.3g} s, from t = {start:g} s"
        reading.note(f"Bridged {counted(len(gaps), 'gap')} with straight lines; {longest}.")
    return gaps


def _without_dropouts(time: Floats, speed: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """Drop brief, recurring runs of zeros that the speed reaches by impossible jumps."""
    edges = np.diff(speed == 0, prepend=False, append=False).nonzero()[0]
    first, stop = edges[::2], edges[1::2]
    first, stop = first[first > 0], stop[first > 0]
    before, after = first - 1, np.minimum(stop, len(time) - 1)
    jump_in = speed[before] > np.maximum(
        LEAST_SPIKE, HARD_ACCELERATION * (time[first] - time[before])
    )
    jump_out = speed[after] > np.maximum(
        LEAST_SPIKE, HARD_ACCELERATION * (time[after] - time[stop - 1])
    )
    is_brief = (time[after] - time[before] <= LONGEST_DROPOUT) & (jump_in | (stop < len(time)))
    jumps = np.count_nonzero(is_brief & (jump_in | jump_out))
    if reading.edition < 3 or jumps < max(3, is_brief.sum() / 3):  # older releases kept them
        return time, speed
    kept = np.ones(len(time), bool)
    for start, end in zip(first[is_brief], stop[is_brief], strict=True):
        kept[start:end] = False
    reading.note(f"Took {counted((~kept).sum(), 'zero')} between other speeds as missing values.")
    return time[kept], speed[kept]


def _one_per_stamp(time: Floats, values: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """Make the times distinct.

    If the clock is coarser than the sampling, rows that share a stamp are spread out evenly.
    Otherwise they are averaged.
    """
    if (time[1:] > time[:-1]).all():
        return time, values
    firsts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    counts = np.diff(firsts, append=len(time))
    means = np.add.reduceat(values, firsts) / counts
    if np.median(counts) < 2 or np.allclose(values, np.repeat(means, counts)):
        # A logger may write the old value and the new one at the same time. Keep only the new.
        is_held = np.mean(values[1:] == values[:-1]) > 0.5 and reading.edition > 1
        is_stale = is_held & (values[firsts] == values[firsts - 1]) & (firsts > 0)
        verb = "Merged" if (is_stale & (values[firsts] != means)).any() else "Averaged"
        rows = counted(len(time) - len(firsts), "row")
        reading.note(f"{verb} {rows} into others of the same time.")
        return time[firsts], np.where(is_stale, values[firsts + counts - 1], means)
    shared = f"the {len(firsts)} time stamps that they share"
    reading.note(f"Spread {len(time)} rows evenly over {shared}.")
    spans = np.minimum(np.diff(time[firsts], append=np.inf), typical_step(time))
    fraction = (np.arange(len(time)) - np.repeat(firsts, counts)) / np.repeat(counts, counts)
    spread = time + fraction * np.repeat(spans, counts)
    within = spread <= time[-1]
    return spread[within], values[within]


def _without_holds(time: Floats, values: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """Drop the repeats of a slow sensor's value in a fast log, which would make it a staircase."""
    changed = values[1:] != values[:-1]
    if is_hand_written(time, reading.edition) or changed.mean() > 0.75:
        return time, values
    changes = np.flatnonzero(changed) + 1
    if len(changes) < 2 or np.median(np.diff(changes[:SAMPLE_ROWS])) < 2:
        return time, values
    period = float(np.median(np.diff(time[changes])))
    if period > min(LONGEST_HOLD, len(changes)):  # the fewer changes, the closer they must be
        return time, values
    changes = changes[time[changes] > time[0] + period / 2]
    refreshes = np.append(0, changes)
    # A value may outlast one missed refresh. Any longer, and it was truly steady until one
    # period before it changed.
    steady = np.flatnonzero(np.diff(time[refreshes]) > 2.5 * period)
    times = np.concatenate([time[refreshes], time[refreshes[steady + 1]] - period, time[-1:]])
    kept = np.concatenate([values[refreshes], values[refreshes[steady]], values[-1:]])
    times, order = np.unique(times, return_index=True)
    reading.note(
        f"The value is refreshed about every {period:.2g} s; dropped its repeats in between."
    )
    return times, kept[order]


def _without_spikes(time: Floats, speed: Floats, reading: Reading) -> tuple[Floats, Floats]:
    """Interpolate across sensor faults: a speed that jumps away, or to zero, and straight back."""
    if len(time) < 15 and is_hand_written(time, reading.edition):
        return time, speed
    change = np.diff(speed)
    if max(change.max(), -change.min()) <= LEAST_SPIKE:
        return time, speed
    rate = np.abs(change) / np.diff(time)
    jumps = np.flatnonzero((np.abs(change) > LEAST_SPIKE) & (rate > HARD_ACCELERATION))
    bad = np.zeros(len(time), bool)
    for out, back in zip(jumps[:-1].tolist(), jumps[1:].tolist(), strict=True):
        if bad[out] or change[out] * change[back] > 0:
            continue
        span, net = time[back + 1] - time[out], abs(speed[back + 1] - speed[out])
        brief = (back - out <= 3 or span <= 2) and net < min(abs(change[out]), abs(change[back]))
        dropout = span < 60 and min(rate[out], rate[back]) > IMPOSSIBLE_ACCELERATION
        bad[out + 1 : back + 1] = brief or (dropout and not speed[out + 1 : back + 1].any())
    _mark_faulty_ends(speed, change, rate, bad)
    if bad[speed != 0].sum() > len(bad) / 5:
        _check_is_noise(time, speed, reading)
        return time, speed
    steps = np.flatnonzero(
        (np.abs(change) > 5) & (rate > 2 * IMPOSSIBLE_ACCELERATION) & ~bad[:-1] & ~bad[1:]
    )
    if len(steps):
        jump = f"{change[steps[0]]:+.3g} m/s at t = {time[steps[0]]:g} s"
        reading.note(f"Kept {counted(len(steps), 'jump')} that no car could make, such as {jump}.")
    if bad.all() or not bad.any():
        return time, speed
    first = f"the first at t = {time[bad.argmax()]:g} s"
    reading.note(f"Replaced {counted(bad.sum(), 'speed')} that no car could have reached, {first}.")
    return time, np.interp(time, time[~bad], speed[~bad])


def _check_is_noise(time: Floats, speed: Floats, reading: Reading) -> None:
    """Accept a speed with very many jumps as noise, or refuse it as the rows of several cars.

    Noise has a roughly normal distribution about a moving average, going by its skewness and
    kurtosis. The rows of several cars lie about several curves, and do not.
    """
    count = max(1, min(round(1 / typical_step(time)), len(time) // 4))
    means = np.convolve(speed, np.ones(count) / count, "valid")
    scatter = speed[count // 2 :][: len(means)] - means
    size = float(np.sqrt(np.mean(scatter**2)))
    is_normal = np.mean(scatter**4) > 2.4 * size**4 and abs(np.mean(scatter**3)) < 0.5 * size**3
    if not (reading.options.trust or (is_normal and 0 < size < LEAST_SPIKE / 3 * count**0.5)):
        raise reading.error(
            "its speed jumps about too much for one car. Check the column, or select one vehicle "
            f"with {reading.option('where', 'COLUMN=VALUE')}; or, if that is noise, add --trust."
        )
    reading.note(
        f"The speed is noisy, by {np.std(np.diff(speed)) / 2**0.5:.2g} m/s, and no jump was "
        f"removed. A larger {reading.option('smoothing')} leaves less of that in the leader."
    )


def _mark_faulty_ends(speed: Floats, change: Floats, rate: Floats, bad: Mask) -> None:
    """Mark in `bad` an outlying first or last value, or zeros at either end that end in a jump."""
    for end in (slice(None), slice(None, None, -1)):
        values, changes, rates, marks = (speed[end], np.abs(change[end]), rate[end], bad[end])
        count = max(1, int((values != 0).argmax()))
        if count < len(changes) and rates[count - 1] > IMPOSSIBLE_ACCELERATION and not marks[count]:
            marks[:count] |= changes[count - 1] > max(LEAST_SPIKE, 3 * changes[count])


def _speed_from_positions(
    time: Floats, coordinates: list[Floats], reading: Reading
) -> tuple[Floats, Floats]:
    """Times and speeds from positions, by central differences over at least a second."""
    source = "distance" if len(coordinates) == 1 else "positions"
    reading.note(f"The speed is worked out from the {source}.")
    if len(coordinates) == 1:
        distance = coordinates[0]
    elif reading.edition == 1:  # the first release's rule, on latitudes and longitudes
        from orchestrator.reading.first_edition import distance_by_haversines

        distance = distance_by_haversines(*coordinates)
    else:
        distance = _distance_driven(time, coordinates)
    time, distance = _one_per_stamp(time, distance, reading)
    fixes = _without_holds(time, distance, reading)
    half_width = max(LEAST_INTERVAL, typical_step(time))
    before, after = np.maximum(time - half_width, time[0]), np.minimum(time + half_width, time[-1])
    covered = np.interp(after, *fixes) - np.interp(before, *fixes)
    direction = -1 if distance[-1] < distance[0] else 1
    return _without_spikes(time, direction * covered / (after - before), reading)


def _distance_driven(time: Floats, coordinates: list[Floats]) -> Floats:
    """The cumulative distance, summed between sparse positions so that jitter does not add up."""
    points = np.column_stack(coordinates)
    is_waypoint = np.diff(time // LEAST_INTERVAL, prepend=-np.inf) > 0
    waypoints = points[is_waypoint]
    chords = np.linalg.norm(np.diff(waypoints, axis=0), axis=1)
    latest = np.cumsum(is_waypoint) - 1
    beyond = np.linalg.norm(points - waypoints[latest], axis=1)
    return np.asarray(np.append(0.0, np.cumsum(chords))[latest] + beyond)
