"""Estimates the chance of a collision on each of a scenario's drives, and takes the mean.

Each drive has its own dangerous times, and so needs its own tilts. This is stratified sampling.
What risk.json says of the inputs and the model is gathered over the drives here too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from network.units import SECOND
from orchestrator.planning.inputs import InputSummary
from orchestrator.planning.notes import notes_on_plan
from orchestrator.progress import Progress, part_of
from orchestrator.risks.estimator import (
    NONE_FOUND,
    NOT_CONVERGED,
    UNCONVERGED_FACTOR,
    WIDEST_INTERVAL_RATIO,
    Answer,
    Assessment,
    assess,
)
from orchestrator.risks.pool import Pool
from orchestrator.risks.sampler import EstimateSettings, Sampler
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_user_code

DRIVES_ALWAYS_SEARCHED = 8
"""After this many drives, one is swept and searched only if cars collide in its extreme runs."""


def assess_each(
    scenario: Scenario,
    settings: EstimateSettings,
    pool: Pool,
    relative_error: float,
    each_pair: bool,
    progress: Progress,
) -> list[Assessment]:
    """As `assess`, for each drive in order. Without `leader.drives` there is one assessment."""
    count, assessments, road = len(scenario.leader.drives or [None]), [], None
    for drive in range(count):
        on_drive = replace(settings, drive=drive)
        sampler = Sampler(on_drive.apply_to(scenario), on_drive, road)
        part = part_of(progress, drive / count, 1 / count)
        assessments.append(
            assess(sampler, pool, relative_error, each_pair, part, drive < DRIVES_ALWAYS_SEARCHED)
        )
        road = sampler.plan.road
    return assessments


def pooled(drives: Sequence[Assessment]) -> Assessment:
    """The assessment of a drive chosen at random. It keeps the most dangerous drive's sampler."""
    if len(drives) == 1:
        return drives[0]
    worst = max(drives, key=lambda it: it.raw_estimate)
    string, *pairs = (_mean(drives, n) for n in range(len(worst.pairs) + 1))
    return replace(
        worst,
        string=string,
        pairs=pairs,
        raw_estimate=fmean(it.raw_estimate for it in drives),
        runs=sum(it.runs for it in drives),
        gaps_without_loss=np.min([it.gaps_without_loss for it in drives], axis=0),
        gaps_all_lost=np.min([it.gaps_all_lost for it in drives], axis=0),
        unsettled_after=max(it.unsettled_after or 0 for it in drives) or None,
        has_near_miss=any(it.has_near_miss for it in drives),
    )


def _mean(drives: Sequence[Assessment], vehicle: int) -> Answer:
    """The mean of the drives' answers for this follower, or for the string if `vehicle` is 0.

    The ends of the intervals are averaged too, which gives a wider interval than need be.
    """
    answers = [[it.string, *it.pairs][vehicle] for it in drives]
    if all(it.status == "no collision found" for it in answers):
        return NONE_FOUND
    highs = []
    for drive, answer in zip(drives, answers, strict=True):
        if answer.status == "no collision found":
            highs.append(drive.sampler.undrawn_tail_chance(vehicle or None))
        else:
            guess = min(UNCONVERGED_FACTOR * drive.raw_estimate, 1.0) or 1.0
            highs.append(answer.upper_end or drive.string.upper_end or guess)
    low, high = fmean(it.interval[0] if it.interval else 0 for it in answers), fmean(highs)
    if high > WIDEST_INTERVAL_RATIO * low or any(it.unsettled_after for it in drives):
        return NOT_CONVERGED._replace(upper_bound=None if NOT_CONVERGED in answers else high)
    needs_no_loss = any(it.status == "collides without loss" for it in answers)
    value = fmean(it.probability or 0 for it in answers)
    return Answer("collides without loss" if needs_no_loss else "estimated", value, (low, high))


def inputs(drives: Sequence[Assessment], names: Sequence[str]) -> list[InputSummary]:
    """What was read from every drive's file, and from the other files."""
    if not names:
        return drives[0].sampler.plan.inputs
    of_drives = (
        it.sampler.plan.inputs[0] | {"file": name} for it, name in zip(drives, names, strict=True)
    )
    return [*of_drives, *drives[0].sampler.plan.inputs[1:]]


def notes(drives: Sequence[Assessment], names: Sequence[str]) -> Iterator[str]:
    """The notes of the drives' plans. One that is not about all of them names its drives."""
    drives_by_note = defaultdict[str, list[int]](list)
    for n, drive in enumerate(drives):
        for note in dict.fromkeys(notes_on_plan(drive.sampler.plan)):
            drives_by_note[note].append(n)
    for note, numbers in drives_by_note.items():
        is_common = len(numbers) == len(drives)
        yield note if is_common else f"In {', '.join(names[n] for n in numbers)}: {note}"


def model(drives: Sequence[Assessment], drive_count: int) -> dict[str, Any]:
    """What the answer takes to be random. `drive_count` is the length of `leader.drives`."""
    samplers = [it.sampler for it in drives]
    sampler = max(samplers, key=lambda it: (it.has_untilted_packets, it.max_start_offset))
    links, tilted_packets = list(sampler.links.values()), sampler.settings.tilted_packets
    kinds = {block.kind for block in sampler.blocks}
    losses = [link.loss for link in links if link.is_independent]
    return {
        "is_random": sampler.is_random or drive_count > 1,
        "start_within": sampler.max_start_offset / SECOND,
        "fixed_start": sampler.settings.fixed_start,
        "independent_loss": [min(losses), max(losses)] if losses else None,
        "bursts": any(link.plan.bursts for link in links),
        "can_lose": any(link.can_lose for link in links),
        "has_links": bool(links),
        "random_delays": "delay" in kinds,
        "replay": "replay" in kinds,
        "radio": sampler.plan.road is not None,
        "car_keys": sorted({key for _, key in sampler.car_parameters}),
        "cut_off": sampler.undrawn_tail_chance(),
        "drives": drive_count,
        "noise": sampler.is_noisy,
        "packets_searched": tilted_packets if sampler.has_untilted_packets else None,
        "shuffled": sampler.has_random_order,
        "user_code": has_user_code(sampler.scenario),
    }
