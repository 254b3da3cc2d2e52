"""The further statistics of a population: a case whose runs have their own drives or cars.

Runs behind one drive are not independent samples of driving. So the pooled means and intervals are
over the drives' own means: with few drives they stay wide, however many runs there are. The
functions here add to `sums`, the running sums of statistics.py, or describe them.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.growth import ROUNDING, SIGNALS, finite
from orchestrator.studies.intervals import Moments

Arrays = dict[str, Any]
POOLED_SIGNALS = "acceleration", "spacing_error"
"""The signals whose gains can count for a place in the string that has other cars in each run."""
_FLAGS = "alike", "constant_spacing", "too_few"
_FIGURES = re.compile(r"[-\d.,…]+|\bvehicles?\b|\bto\b|\s", re.IGNORECASE)


def add_to_drive(
    sums: Arrays, drives: int, run: int, sample: Floats, min_gap: float, collided: bool
) -> None:
    """Count a run's gains, by row and pair, towards its drive."""
    own = {"count": np.zeros_like(sample), "total": np.zeros_like(sample)}
    own |= {"runs": np.zeros(()), "collisions": np.zeros(())}
    own |= {"min_gap": np.array(np.inf), "worst_run": np.zeros(())}
    for name, empty in own.items():
        sums.setdefault(f"drive_{name}", np.array([empty] * drives))
    drive = run % drives
    sums["drive_count"][drive] += ~np.isnan(sample)
    sums["drive_total"][drive] += np.nan_to_num(sample)
    sums["drive_runs"][drive] += 1
    sums["drive_collisions"][drive] += collided
    if min_gap < sums["drive_min_gap"][drive]:
        sums["drive_min_gap"][drive], sums["drive_worst_run"][drive] = min_gap, run


def drive_means(sums: Arrays) -> Floats:
    """The mean gains, indexed by drive, row and pair."""
    return np.asarray(
        sums["drive_total"] / np.where(sums["drive_count"], sums["drive_count"], np.nan)
    )


def moments_of_drives(sums: Arrays) -> Moments:
    """The statistics of the gains, with each drive's mean as one sample."""
    moments = Moments.empty(sums["drive_total"].shape[1:])
    for mean in drive_means(sums):
        moments.add(mean)
    return moments


def describe_drives(
    sums: Arrays, names: Sequence[str], gains: Floats, head_to_tail: Floats
) -> dict[str, Any]:
    """The keys `drives` and `worst_drive`. `gains` has each drive's largest gain that counts."""
    drives = [
        {
            "file": name,
            "runs": int(sums["drive_runs"][n]),
            "collisions": int(sums["drive_collisions"][n]),
            "min_gap": finite(sums["drive_min_gap"][n]),
            "largest_mean_squared_gain": finite(gains[n]),
            "mean_head_to_tail_gain": finite(head_to_tail[n]),
            "run": int(sums["drive_worst_run"][n]),
        }
        for n, name in enumerate(names)
        if sums["drive_runs"][n]
    ]

    def severity(drive: Mapping[str, Any]) -> tuple[float, ...]:
        depth = -drive["min_gap"] if drive["collisions"] else 0
        return drive["collisions"] / drive["runs"], depth, drive["largest_mean_squared_gain"] or 0

    return {"drives": drives, "worst_drive": max(drives, key=severity)["file"]}


def add_cars(sums: Arrays, pairs: Sequence[Mapping[str, Any]]) -> Floats:
    """Count, for each place in the string, how one run judged the pair of cars there.

    Returns whether each gain counts, by signal of POOLED_SIGNALS and by pair.
    """
    counts = np.array([[name in pair["signals"] for pair in pairs] for name in POOLED_SIGNALS])
    rows = [*([pair[flag] for pair in pairs] for flag in _FLAGS), *counts]
    sums["kinds_of_pairs"] = sums.get("kinds_of_pairs", 0) + np.array(rows, int)
    sums.setdefault("too_few_runs", np.zeros(len(pairs), int))
    return counts


def add_order(sums: Arrays, pairs: Sequence[Mapping[str, Any]], gains: Floats) -> Floats:
    """`add_cars` for a run with its own order of cars, in which a pair may have `too_few`.

    Such a gain cannot show growth, so it must not raise the mean of other runs' gains that can. It
    is left out, and if it is above 1 its run is counted in `too_few_runs`. `gains` has the run's
    squared gains, by signal of POOLED_SIGNALS and by pair.
    """
    too_few = np.array([pair["too_few"] for pair in pairs])
    would_count = np.array([[name in pair["signals"] for pair in pairs] for name in POOLED_SIGNALS])
    judged = [{**pair, "signals": []} if pair["too_few"] else pair for pair in pairs]
    counts = add_cars(sums, judged)
    sums["too_few_runs"] += too_few & (would_count & (gains > (1 + ROUNDING) ** 2)).any(axis=0)
    sums["every_count"] = sums.get("every_count", 0) + ~np.isnan(gains)
    sums["every_total"] = sums.get("every_total", 0) + np.where(np.isnan(gains), 0, gains)
    return counts


def has_own_orders(sums: Mapping[str, Any]) -> bool:
    """Whether each run had its own order of cars."""
    return "every_count" in sums


def has_wrongly_pooled_gains(sums: Mapping[str, Any]) -> bool:
    """Whether an earlier release may have pooled gains that have `too_few` with others."""
    if "kinds_of_pairs" not in sums or "too_few_runs" in sums:
        return False
    too_few = sums["kinds_of_pairs"][_FLAGS.index("too_few")]
    return bool(((too_few > 0) & (too_few < sums["runs"])).any())


def describe_cars(sums: Arrays, pair: int) -> dict[str, Any]:
    """How a place in the string is judged over all runs. χ is left out: few runs may have it.

    A gain that counts in no run gets its mean over all runs.
    """
    alike, constant, too_few, *counts = sums["kinds_of_pairs"][:, pair].tolist()
    least = 1 if has_wrongly_pooled_gains(sums) else sums["runs"]
    flags = alike == sums["runs"], constant > 0, too_few >= least
    found: dict[str, Any] = dict(zip(_FLAGS, map(bool, flags), strict=True))
    found["signals"] = [name for name, n in zip(POOLED_SIGNALS, counts, strict=True) if n]
    if has_own_orders(sums):
        found["too_few_runs"] = int(sums["too_few_runs"][pair])
        for row, name in enumerate(POOLED_SIGNALS):
            if not counts[row] and (count := sums["every_count"][row, pair]):
                found[SIGNALS[name].mean] = finite(sums["every_total"][row, pair] / count)
    return found


def add_warnings(sums: Arrays, run: int, warnings: Sequence[str]) -> None:
    """Keep the first of any warnings that differ only in their numbers, with its run."""
    kept = [str(warning) for warning in sums.get("warnings", ())]
    kinds = {_FIGURES.sub("", warning.partition(": ")[2]) for warning in kept}
    kept += [f"In run {run}: {it}" for it in warnings if _FIGURES.sub("", it) not in kinds]
    sums["warnings"] = np.array(kept, str)
