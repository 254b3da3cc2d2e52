"""Finds sensor faults in a recorded platoon, by checking its speeds and gaps against each other.

A gap changes by the integral of the relative speed, apart from a slow drift.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import median_filter

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.field.options import PlatoonOptions
from orchestrator.field.order import speeds_and_gap_rate
from orchestrator.field.recording import GRID_STEP, Mask, Recording
from orchestrator.reading.source import counted

GAP_OUTLIER = 4.0
"""In metres. A gap that is this far from what the speeds allow is of another target, or none."""
STUCK_TIME, STUCK_SPEED_ERROR = 3.0, 0.5
"""A speed is stuck if it keeps one value for STUCK_TIME seconds, while the gaps on both sides of
the car say that it is typically off by STUCK_SPEED_ERROR m/s."""
SLACK, SLACK_TIME, LONG_HEADWAY = 10.0, 1.0, 2.0
"""A gap may change by SLACK metres, plus SLACK_TIME seconds times the top speed, plus LONG_HEADWAY
seconds times the range of speeds.
"""
SCALE_ERROR = 0.02
"""The share by which two sound speedometers may differ."""


def check_distances(recording: Recording, names: list[str], options: PlatoonOptions) -> list[str]:
    """Check that neighbours drive about equally far. Raises InputError, or with `trust` warns.

    A speed in another unit, or on a wrong scale, would put that factor into the gains.
    """
    warnings = []
    for n in recording.followers:
        if not (is_known := _has_speeds(recording, n)).any():
            continue
        speeds = recording.signals["speed"][is_known, n - 1 : n + 1]
        ahead, behind = speeds.sum(axis=0) * GRID_STEP
        gap_change = np.nansum(np.diff(recording.gaps[:, n])[is_known[1:]])
        slack = SLACK + SLACK_TIME * speeds.max() + LONG_HEADWAY * np.ptp(speeds, axis=0).max()
        mismatch = min(abs(ahead - behind), abs(ahead - behind - gap_change))
        if mismatch <= max(slack, SCALE_ERROR * ahead):
            continue
        problem = (
            f"{names[n]} drives {behind:.0f} m while {names[n - 1]} drives {ahead:.0f} m, and "
            "neighbours in a platoon drive equally far, to within a gap. If a speed has another "
            "unit or a wrong scale, the gains are off by that factor."
        )
        if not options.trust:
            remedy = "Correct that speed; or, if the gap did change by so much, add --trust."
            raise InputError(f"{problem} {remedy}")
        warnings.append(f"As read, {problem}")
    return warnings


def without_stuck_speeds(recording: Recording, start: float) -> tuple[Recording, list[str]]:
    """Mark each stuck speed as a hole, with a warning. `start` is the time of the first instant."""
    adjacent_gaps = {
        car: [n for n in (car, car + 1) if n in recording.followers]
        for car in range(recording.speeds.shape[1])
        if recording.has_gap.any()
    }
    warnings, time = [], recording.time
    # A car between two gaps goes first, so that a steady neighbour is not blamed for its fault.
    for car in sorted(adjacent_gaps, key=lambda car: -len(adjacent_gaps[car])):
        is_stuck = _stuck_instants(recording, car, adjacent_gaps[car])
        if is_stuck.all() or not is_stuck.any():
            continue
        speeds, has_speed = recording.speeds.copy(), recording.has_speed.copy()
        speeds[:, car] = np.interp(time, time[~is_stuck], speeds[~is_stuck, car])
        has_speed[is_stuck, car] = False
        recording = replace(recording, speeds=speeds, has_speed=has_speed)
        warnings.append(
            f"The speed of vehicle {car} is stuck for {is_stuck.sum() * GRID_STEP:.0f} s, first at "
            f"{start + time[is_stuck.argmax()]:.1f} s: it keeps one value, which the gaps "
            "contradict. That is taken as a hole."
        )
    return recording, warnings


def _stuck_instants(recording: Recording, car: int, adjacent_gaps: list[int]) -> Mask:
    is_same = np.abs(np.diff(recording.speeds[:, car])) < 1e-9
    runs = np.diff(is_same, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
    runs = runs[np.diff(runs)[:, 0] * GRID_STEP >= STUCK_TIME]
    is_stuck = np.zeros(len(is_same) + 1, bool)
    residuals = []
    for n in adjacent_gaps if len(runs) else ():
        ahead, behind, rate = speeds_and_gap_rate(recording, n)
        residual = ahead - behind - rate
        usual = np.nanmedian(residual) if np.isfinite(residual).any() else 0.0
        residuals.append(np.nan_to_num(np.abs(residual - usual)))
    for first, last in runs:
        if all(np.median(residual[first:last]) > STUCK_SPEED_ERROR for residual in residuals):
            is_stuck[first : last + 1] = True
    return is_stuck


def without_gap_outliers(recording: Recording) -> tuple[Recording, list[str]]:
    """Remove brief outliers of the gap, which the speeds rule out, with a note."""
    gaps, has_gap, time, notes = recording.gaps.copy(), recording.has_gap.copy(), recording.time, []
    for n in (n for n in recording.followers if has_gap[:, n].any()):
        drift = gaps[:, n] - (gap_change := _gap_change(recording, n))
        usual = median_filter(drift, round(15 / GRID_STEP) + 1, mode="mirror")
        is_outlier = (
            has_gap[:, n] & _has_speeds(recording, n) & (np.abs(drift - usual) > GAP_OUTLIER)
        )
        if is_outlier.any() and (kept := has_gap[:, n] & ~is_outlier).any():
            gaps[:, n], has_gap[:, n] = gap_change + np.interp(time, time[kept], drift[kept]), kept
            notes.append(
                f"Vehicle {n}: left out {is_outlier.sum() * GRID_STEP:.3g} s of gaps that the "
                f"speeds rule out, the first {time[is_outlier.argmax()]:g} s into the window."
            )
    return replace(recording, gaps=gaps, has_gap=has_gap), notes


def jump_warnings(recording: Recording, start: float) -> list[str]:
    """Warnings on gaps that jump and stay, where either side of the jump could be the right one."""
    warnings, time = [], recording.time
    for n in (n for n in recording.followers if recording.has_gap[:, n].any()):
        drift, has_gap = recording.gaps[:, n] - _gap_change(recording, n), recording.has_gap[:, n]
        drift = np.interp(time, time[has_gap], drift[has_gap])
        stride = min(round(max(1.0, recording.sample_periods[n]) / GRID_STEP), len(drift) - 1)
        has_speeds = _has_speeds(recording, n)
        is_known = has_speeds[stride:] & has_speeds[:-stride]
        jumps = np.abs(drift[stride:] - drift[:-stride]) * is_known
        if (is_jump := jumps > GAP_OUTLIER).any():
            count = int(np.sum(np.diff(is_jump, prepend=False) & is_jump))
            warnings.append(
                f"The gap of vehicle {n} makes {counted(count, 'jump')} of up to "
                f"{jumps.max():.0f} m that the speeds do not allow, the first at "
                f"{start + (is_jump.argmax() + stride) * GRID_STEP:.0f} s. A car may have cut "
                "in, or the sensor changed its target. Every figure takes that gap as recorded; to "
                "leave it out, use --start and --end."
            )
    return warnings


def _has_speeds(recording: Recording, n: int) -> Mask:
    return np.asarray(recording.has_speed[:, n - 1 : n + 1].all(axis=1))


def _gap_change(recording: Recording, n: int) -> Floats:
    """By how much the speeds say that a gap has grown since the first instant."""
    change = recording.speeds[:, n - 1] - recording.speeds[:, n]
    return np.asarray(cumulative_trapezoid(change, dx=GRID_STEP, initial=0))
