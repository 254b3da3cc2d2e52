"""Carries `platoon risk` out: checks the question, makes the estimates, and saves the results.

Beside the scenario's own chance it estimates that in bursts, and those at other headways.
"""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from network.units import SECOND
from nodes.controllers import LAWS
from orchestrator.errors import InputError
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.populations import read_drives
from orchestrator.progress import Progress, part_of, unwatched
from orchestrator.risks import headways, tasks
from orchestrator.risks.estimator import NOT_CONVERGED, Assessment, assess
from orchestrator.risks.headways import Point
from orchestrator.risks.links import burst_length
from orchestrator.risks.pool import Pool, open_pool
from orchestrator.risks.sampler import Sampler, Variant
from orchestrator.risks.witness import Collision, find_collision
from orchestrator.runs import execute as runs
from orchestrator.scenario.files import SCENARIO, unpack
from orchestrator.scenario.loading import Source, load_scenario, notes_on_source, savable_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device, has_user_code
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.storage.layout import RISK, SUMMARY
from orchestrator.storage.results import ResultFolder, open_result
from orchestrator.studies.execute import StudyOptions
from orchestrator.studies.originals import try_originals
from orchestrator.versions import versions

FORMAT_VERSION = 1
FINE, ROUGH = 0.035, 0.09
"""The relative standard errors to aim for: of the answer, and of those compared with it."""
NEIGHBOURS = 0.75, 0.9, 1.1, 1.25
"""The multiples of the headway at which a report shows the chance too."""


@dataclass(frozen=True)
class Question:
    """What `platoon risk` is asked."""

    scenario: Scenario
    notes: list[str]
    target: float | None = None
    fixed_start: bool = False
    witness: Path | None = None
    has_curve: bool = False


def make_question(
    source: Source, overrides: Mapping[str, Any] | None, target: float | None = None, **asked: Any
) -> Question:
    """Raises InputError for what cannot be asked. `asked` has the other fields of a `Question`."""
    drives = read_drives(load_scenario(source, overrides))
    scenario = drives.scenario
    if target is not None and not (isinstance(target, Real) and 0 < float(target) < 1):
        raise InputError(f"target must be a chance between 0 and 1, as in 1e-9, and is {target!r}.")
    if has_device(scenario):
        raise InputError(
            "a device is too slow for the many thousands of runs that this takes. Give its code "
            'as trigger.kind = "c".'
        )
    if scenario.script:
        raise InputError("[script] leaves the links no chance. Remove it, or use `platoon run`.")
    if target and isinstance(scenario.platoon.model_dump()["headway"], dict):
        raise InputError("a target searches for one platoon.headway. Give that key one value.")
    if target and not _set_by_headway(scenario):
        raise InputError(
            "a target searches for platoon.headway, which reaches no follower: each has a headway "
            "of its own, or a controller that uses none. Remove those, or leave the target out."
        )
    without = scenario.model_copy(update={"study": None, "require": None})
    notes = [*notes_on_source(source), *drives.left_out, *notes_on_settings(without)]
    if unused := [f"[{name}]" for name in ("study", "require") if getattr(scenario, name)]:
        notes.append(f"`platoon risk` does not use {' or '.join(unused)}.")
    return Question(scenario, notes, target and float(target), **asked)


def _set_by_headway(scenario: Scenario) -> list[int]:
    """The followers that take platoon.headway, and whose controllers may use it."""
    other = Variant(
        headway=scenario.platoon.headway * (0.99 if scenario.platoon.headway > 1 else 1.01)
    )
    both = zip(every_vehicle(scenario), every_vehicle(other.of(scenario)), strict=True)
    return [
        n
        for n, (keys, changed) in enumerate(both)
        if n and keys.headway != changed.headway
        if keys.controller not in LAWS or "headway" in LAWS[keys.controller].platoon_keys
    ]


def execute(
    question: Question, path: Path | None, options: StudyOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the summary, and saves it in `path`. This may fork: see `call_fork_safe`."""
    files = savable_files(question.scenario)
    for folder, marker in ((path, RISK), (question.witness, SUMMARY)):
        _check_free(folder, marker, options.force)
    if path and question.witness and path.resolve() == question.witness.resolve():
        raise InputError("the witness needs a folder of its own. Give --witness another.")
    try_originals([question.scenario])
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        unpack(files, Path(scratch))
        with open_pool(question.scenario, Path(scratch), options) as pool:
            summary, collision = _Inquiry(question, pool).answer(progress)
    if question.target:
        summary |= _beside_certificate(question.scenario, summary["safe_headway"])
    if question.witness and collision:
        if _write_witness(collision, question.scenario, question.witness, options.force):
            summary["witness"] = str(question.witness)
        else:
            summary["notes"].append(
                f"The run in {question.witness} does not collide, so it is no witness. Its radio "
                "may have another load, or its code chances that do not come from its seed."
            )
    if path:
        with open_result(path, RISK) as home:
            home.make_room(options.force, {RISK, *files})
            home.write_files(files)
            home.write_json(RISK, summary)
    return summary


class _Inquiry:
    """Makes all the estimates that one question needs, and counts their runs."""

    def __init__(self, question: Question, pool: Pool) -> None:
        self._question, self._pool, self._runs = question, pool, 0
        self._variant = Variant(fixed_start=question.fixed_start)

    def answer(self, progress: Progress) -> tuple[dict[str, Any], Collision | None]:
        question, scenario = self._question, self._question.scenario
        share = 0.2 if question.target or question.has_curve else 0.7
        found = self._assess(self._variant, part_of(progress, 0, share), each_pair=True)
        sampler, collision = found.sampler, None
        if found.likeliest:
            vehicle, mixture = found.likeliest
            task = partial(find_collision, vehicle=vehicle, mixture=mixture)
            [collision] = self._pool.map(sampler, [task])
        [braking_at_end] = self._pool.map(sampler, [tasks.braking_at_end])
        in_bursts = None
        if losses := [link.loss for link in sampler.links.values() if link.is_independent]:
            variant, answer = replace(self._variant, in_bursts=True), found.string
            if answer.status != "no collision found":  # bursts allow no other losses
                answer = self._assess(variant, part_of(progress, share, share / 3)).string
            lengths = sorted(round(burst_length(loss), 6) for loss in losses)
            in_bursts = {"length": lengths[-1], "least_length": lengths[0], **answer._asdict()}
        points = [_point(scenario.platoon.headway, found)]
        rest = part_of(progress, 4 * share / 3, 1 - 4 * share / 3)
        safe = self._try_headways(points, sampler.cut_off(), rest)
        progress(1.0)
        by_pair = zip(found.pairs, found.gaps_without_loss, found.gaps_all_lost, strict=True)
        return {
            "format_version": FORMAT_VERSION,
            **found.string._asdict(),
            "runs": self._runs,
            "pairs": [
                {"vehicle": n, **answer._asdict()}
                | {"gap_without_loss": float(clean), "gap_all_lost": float(silent)}
                for n, (answer, clean, silent) in enumerate(by_pair, 1)
            ],
            "in_bursts": in_bursts,
            "braking_at_end": braking_at_end,
            "headway": scenario.platoon.headway,
            "target": question.target,
            "safe_headway": safe,
            "target_vehicles": _set_by_headway(scenario) if question.target else None,
            **dict.fromkeys(("certified_headway", "certified_until_limit", "binds", "witness")),
            "headways": [{"headway": it.headway, **it.answer._asdict()} for it in sorted(points)],
            "collision": collision and collision.summary,
            "model": _model(sampler),
            "inputs": sampler.plan.inputs,
            "notes": [*question.notes, *sampler.plan.notes],
            "versions": versions(),
        }, collision

    def _assess(self, variant: Variant, progress: Progress, each_pair: bool = False) -> Assessment:
        sampler = Sampler(variant.of(self._question.scenario), variant)
        found = assess(sampler, self._pool, FINE if each_pair else ROUGH, each_pair, progress)
        self._runs += found.runs
        return found

    def _try_headways(
        self, points: list[Point], cut_off: float, progress: Progress
    ) -> float | None:
        def evaluate(headway: float) -> Point:
            left = 0.8 ** (len(points) - 1)
            part = part_of(progress, 1 - left, 0.2 * left)
            try:
                return _point(headway, self._assess(replace(self._variant, headway=headway), part))
            except InputError:  # as where a trigger has no design for so short a headway
                return Point(headway, NOT_CONVERGED, 1.0, False)

        # No headway can be shown to meet a target below the chance of the cars that are not drawn.
        if self._question.target and self._question.target > cut_off:
            return headways.search(points, self._question.target, evaluate)
        if self._question.has_curve:
            nearby = {max(round(points[0].headway * it, 2), 0.01) for it in NEIGHBOURS}
            for headway in sorted(nearby - {points[0].headway}):
                points.append(evaluate(headway))
        return None


def _point(headway: float, found: Assessment) -> Point:
    has_tried_worst = not (found.sampler.is_noisy or found.sampler.is_shuffled)
    return Point(headway, found.string, found.rough_chance, has_tried_worst)


def _model(sampler: Sampler) -> dict[str, Any]:
    """What the answer takes to be random."""
    links = list(sampler.links.values())
    kinds = {block.kind for block in sampler.blocks}
    losses = [link.loss for link in links if link.is_independent]
    return {
        "is_random": sampler.is_random,
        "start_within": sampler.max_shift / SECOND,
        "fixed_start": sampler.variant.fixed_start,
        "independent_loss": [min(losses), max(losses)] if losses else None,
        "bursts": any(link.plan.bursts for link in links),
        "can_lose": any(link.can_lose for link in links),
        "has_links": bool(links),
        "random_delays": "delay" in kinds,
        "replay": "replay" in kinds,
        "radio": sampler.plan.road is not None,
        "car_keys": sorted({key for _, key in sampler.keys}),
        "cut_off": sampler.cut_off(),
        "drives": len(sampler.scenario.leader.drives or ()),
        "noise": sampler.is_noisy,
        "packets_searched": sampler.variant.packets if sampler.has_untilted_packets else None,
        "shuffled": sampler.is_shuffled,
        "user_code": has_user_code(sampler.scenario),
    }


def _beside_certificate(scenario: Scenario, safe: float | None) -> dict[str, Any]:
    """The certified headway, and whether that or the safe one binds."""
    from orchestrator.certificate.certifier import certify_scenario

    certified, until_limit = None, False
    # The leader's own headway only filters its input, and a certificate holds for every input.
    leader = {key: it for key, it in scenario.vehicle.get("0", {}).items() if key != "headway"}
    vehicles = {name: keys for name, keys in (scenario.vehicle | {"0": leader}).items() if keys}
    with suppress(InputError):
        found = certify_scenario(scenario.model_copy(update={"vehicle": vehicles}))
        certified = found.min_headway
        if certified is None and found.until_limit:
            certified, until_limit = found.until_limit.min_headway, True
    binds = safe and certified and ("safety" if safe >= certified else "string stability")
    return {"certified_headway": certified, "certified_until_limit": until_limit, "binds": binds}


def _check_free(path: Path | None, marker: str, force: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if path is None or not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give the name of a folder.")
    folder = ResultFolder(path, marker)
    if folder.holds not in (None, marker) or (folder.is_users(SCENARIO) and not folder.holds):
        raise InputError(f"{path} holds another result or scenario. Choose another folder.")
    if not force and any(path.iterdir()):
        raise InputError(f"{path} is not empty. Choose another folder, or add --force.")


def _write_witness(collision: Collision, scenario: Scenario, path: Path, force: bool) -> bool:
    """Run the collision's scenario into `path`. Returns whether it collides there too."""
    options = runs.RunOptions("inline", force, report=True)
    plan, notes = runs.plan_run(collision.scenario(scenario), None, options)
    summary = runs.execute(plan, path, options, unwatched, notes)
    return bool(summary["collisions"] or summary["rest"]["collisions"])
