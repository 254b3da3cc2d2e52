"""Carries `platoon risk` out: checks the request, makes the estimates, and saves the results.

It also estimates the chance of a collision with the losses in bursts, and at other headways.
"""

import shlex
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from nodes.controllers import LAWS
from orchestrator.errors import InputError, RunError
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.populations import read_drives
from orchestrator.progress import Progress, part_of, unwatched
from orchestrator.risks import drives, headways, tasks
from orchestrator.risks.estimator import NOT_CONVERGED, Assessment
from orchestrator.risks.headways import HeadwayTrial
from orchestrator.risks.links import burst_length
from orchestrator.risks.logs import dependent_logs
from orchestrator.risks.pool import Pool, open_pool
from orchestrator.risks.radio_fit import RadioFit, check_radio
from orchestrator.risks.sampler import EstimateSettings
from orchestrator.risks.simulator import FailedRunError
from orchestrator.risks.witness import find_collision
from orchestrator.runs import execute as runs
from orchestrator.scenario.files import SCENARIO_FILE, bundle, unpack
from orchestrator.scenario.loading import (
    ScenarioSource,
    load_scenario,
    notes_on_source,
    savable_files,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device
from orchestrator.scenario.vehicles import distributions_of, every_vehicle
from orchestrator.storage.layout import RISK, SUMMARY
from orchestrator.storage.results import ResultFolder, open_result
from orchestrator.studies.execute import StudyOptions
from orchestrator.studies.originals import try_originals
from orchestrator.versions import versions

FORMAT_VERSION = 1
MAIN_RELATIVE_ERROR, COMPARISON_RELATIVE_ERROR = 0.035, 0.09
"""The relative standard errors to aim for: of the answer, and of those compared with it."""
NEARBY_HEADWAY_FACTORS = 0.75, 0.9, 1.1, 1.25
"""The multiples of the headway at which a report shows the chance too."""
CERTIFICATE_KEYS = (
    "certified_headway",
    "certified_until_limit",
    "certified_at_safe_headway",
    "certificate_varies_with",
    "binds",
)


@dataclass(frozen=True)
class RiskRequest:
    """What `platoon risk` is asked."""

    scenario: Scenario
    notes: list[str]
    target: float | None = None
    fixed_start: bool = False
    witness: Path | None = None
    has_curve: bool = False
    """Whether nearby headways are tried too, for the report's chart."""


def make_risk_request(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    target: float | None = None,
    **fields: Any,
) -> RiskRequest:
    """Raises InputError for what cannot be asked. `fields` are the rest of the `RiskRequest`."""
    read = read_drives(load_scenario(source, overrides))
    scenario = read.scenario
    if target is not None and not (isinstance(target, Real) and 0 < float(target) < 1):
        raise InputError(f"target must be a chance between 0 and 1, as in 1e-9, and is {target!r}.")
    if has_device(scenario):
        raise InputError(
            "a device is too slow for the many thousands of runs that this takes. Give its code "
            'as trigger.kind = "c".'
        )
    if scenario.script:
        raise InputError(
            "[script] leaves nothing random in the links. Remove it, or use `platoon run`."
        )
    if target and isinstance(scenario.platoon.model_dump()["headway"], dict):
        raise InputError("a target searches for one platoon.headway. Give that key one value.")
    if target:
        followers, _ = _set_by_headway(scenario)
        if not followers:
            raise InputError(
                "a target searches for a headway, which reaches no follower: their controllers "
                "use none. Leave the target out."
            )
        if drawn := [n for n in followers if "headway" in distributions_of(scenario, n)]:
            raise InputError(
                f"a target searches for one headway, and vehicle {drawn[0]} draws its own. Give "
                "that key one value."
            )
    without = scenario.model_copy(update={"study": None, "require": None})
    notes = [*notes_on_source(source, scenario), *read.left_out, *notes_on_settings(without)]
    if unused := [f"[{name}]" for name in ("study", "require") if getattr(scenario, name)]:
        notes.append(f"`platoon risk` does not use {' or '.join(unused)}.")
    return RiskRequest(scenario, notes, target and float(target), **fields)


def _set_by_headway(scenario: Scenario) -> tuple[list[int], tuple[str, ...]]:
    """The followers whose headway a search sets, and the keys by which it does.

    That is platoon.headway if it reaches any follower, and otherwise each follower's own key.
    """
    other = EstimateSettings(
        headway=scenario.platoon.headway * (0.99 if scenario.platoon.headway > 1 else 1.01)
    )
    cars, changed = every_vehicle(scenario), every_vehicle(other.apply_to(scenario))
    using = [
        n
        for n, keys in enumerate(cars)
        if n and (keys.controller not in LAWS or "headway" in LAWS[keys.controller].platoon_keys)
    ]
    shared = [n for n in using if cars[n].headway != changed[n].headway]
    if shared or not using:
        return shared, other.headway_keys
    if scenario.mix and scenario.mix.order == "each-run":  # any position may have such a car
        using = list(range(1, len(cars)))
    return using, tuple(f"vehicle.{n}.headway" for n in using)


def execute(
    request: RiskRequest, path: Path | None, options: StudyOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the summary, and saves it in `path`. This may fork: see `call_fork_safe`."""
    files = savable_files(request.scenario)
    for folder, marker in ((path, RISK), (request.witness, SUMMARY)):
        _check_free(folder, marker, options.force)
    if path and request.witness and path.resolve() == request.witness.resolve():
        raise InputError("the witness needs a folder of its own. Give --witness another.")
    try_originals([request.scenario])
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        unpack(files, Path(scratch))
        with open_pool(request.scenario, Path(scratch), options) as pool:
            summary, crash = _Estimates(request, pool).answer(progress)
    if request.witness and crash:
        if _write_witness(crash, request.witness, options.force):
            summary["witness"] = str(request.witness)
        else:
            summary["notes"].append(
                f"The run in {request.witness} does not collide, so it is no witness. Its radio "
                "may have another load, or its code chances that do not come from its seed."
            )
    if path:
        with open_result(path, RISK) as result:
            result.make_room(options.force, {RISK, *files})
            result.write_files(files)
            result.write_json(RISK, summary)
    return summary


class _Estimates:
    """Makes all the estimates that one request needs, and counts their runs."""

    def __init__(self, request: RiskRequest, pool: Pool) -> None:
        self._request, self._pool, self._runs = request, pool, 0
        self._varied_followers, keys = _set_by_headway(request.scenario)
        self.settings = EstimateSettings(headway_keys=keys, fixed_start=request.fixed_start)

    def answer(self, progress: Progress) -> tuple[dict[str, Any], Scenario | None]:
        """The summary, and the scenario of the likeliest collision."""
        try:
            return self._answer(progress)
        except FailedRunError as error:
            raise RunError(f"{error}{_save_failed_run(error, self._request.scenario)}") from None

    def _answer(self, progress: Progress) -> tuple[dict[str, Any], Scenario | None]:
        request, scenario = self._request, self._request.scenario
        share = 0.2 if request.target or request.has_curve else 0.7
        by_drive = self._assess_each(self.settings, part_of(progress, 0, share), each_pair=True)
        assessment, names = drives.pooled(by_drive), scenario.leader.drive_names
        sampler, collision, crash = assessment.sampler, None, None
        if assessment.likeliest_collision:
            vehicle, mixture = assessment.likeliest_collision
            task = partial(find_collision, vehicle=vehicle, mixture=mixture)
            if hit := self._pool.map(sampler, [task])[0]:
                collision = hit.summary | {
                    "drive": names[sampler.settings.drive] if names else None
                }
                crash = hit.scenario(sampler.scenario) if request.witness else None
        speeds = [self._pool.map(it.sampler, [tasks.braking_at_end])[0] for it in by_drive]
        in_bursts = self._in_bursts(assessment, part_of(progress, share, share / 6))
        in_log_order = self._in_log_order(assessment, part_of(progress, 7 * share / 6, share / 6))
        has_common_headway = self.settings.headway_keys == EstimateSettings().headway_keys
        radio = self._check_radio(by_drive)
        own = HeadwayTrial.of(scenario.platoon.headway, assessment, radio)
        trials = [own] if has_common_headway else []
        rest = part_of(progress, 4 * share / 3, 1 - 4 * share / 3)
        safe = self._try_headways(trials, sampler.undrawn_tail_chance(), rest)
        certified = self._compare_with_certificate(safe, trials)
        progress(1.0)
        by_pair = zip(
            assessment.pairs, assessment.gaps_without_loss, assessment.gaps_all_lost, strict=True
        )
        named_drives = zip(names, by_drive, strict=False)
        return {
            "format_version": FORMAT_VERSION,
            **assessment.string._asdict(),
            "runs": self._runs,
            "pairs": [
                {"vehicle": n, **answer._asdict()}
                | {"gap_without_loss": float(no_loss), "gap_all_lost": float(all_lost)}
                for n, (answer, no_loss, all_lost) in enumerate(by_pair, 1)
            ],
            "drives": [{"file": name, **it.string._asdict()} for name, it in named_drives],
            "in_bursts": in_bursts,
            "in_log_order": in_log_order,
            "braking_at_end": max(filter(None, speeds), default=None),
            **radio.summary,
            "unsettled_after": assessment.unsettled_after,
            "headway": scenario.platoon.headway if has_common_headway else None,
            "target": request.target,
            "safe_headway": safe,
            "target_vehicles": self._varied_followers if request.target else None,
            **certified,
            "witness": None,
            "headways": [it.summary for it in sorted(trials)],
            "collision": collision,
            "model": drives.model(by_drive, len(names)),
            "inputs": drives.inputs(by_drive, names),
            "notes": [*request.notes, *drives.notes(by_drive, names)],
            "versions": versions(),
        }, crash

    def _in_bursts(self, assessment: Assessment, progress: Progress) -> dict[str, Any] | None:
        """The string's answer if its independent losses came in bursts."""
        links, answer = assessment.sampler.links.values(), assessment.string
        lengths = sorted(round(burst_length(it.loss), 6) for it in links if it.is_independent)
        if not lengths or assessment.unsettled_after:
            return None
        if answer.status != "no collision found":  # bursts add no new pattern of losses
            answer = self._assess(replace(self.settings, in_bursts=True), progress).string
        return {"length": lengths[-1], "least_length": lengths[0], **answer._asdict()}

    def _in_log_order(self, assessment: Assessment, progress: Progress) -> dict[str, Any] | None:
        """The string's answer with those logs replayed whose packets are not independent."""
        if not (streaks := dict(dependent_logs(assessment.sampler.plan))):
            return None
        answer = NOT_CONVERGED
        with suppress(InputError):  # as where another order of the cars gives a sender no log
            answer = self._assess(replace(self.settings, replaying=tuple(streaks)), progress).string
        return {"in_a_row": max(streaks.values()), **answer._asdict()}

    def _assess(self, settings: EstimateSettings, progress: Progress) -> Assessment:
        return drives.pooled(self._assess_each(settings, progress, each_pair=False))

    def _assess_each(
        self, settings: EstimateSettings, progress: Progress, each_pair: bool
    ) -> list[Assessment]:
        scenario = self._request.scenario
        error = MAIN_RELATIVE_ERROR if each_pair else COMPARISON_RELATIVE_ERROR
        by_drive = drives.assess_each(scenario, settings, self._pool, error, each_pair, progress)
        self._runs += sum(it.runs for it in by_drive)
        return by_drive

    def _check_radio(self, by_drive: list[Assessment]) -> RadioFit:
        names = self._request.scenario.leader.drive_names
        return check_radio(self._pool, [it.sampler for it in by_drive], names)

    def _compare_with_certificate(
        self, safe: float | None, trials: list[HeadwayTrial]
    ) -> dict[str, Any]:
        keys = dict.fromkeys(CERTIFICATE_KEYS)
        if not (target := self._request.target):
            return keys
        from orchestrator.risks.certified import compare_with_certificate

        def misses_target(headway: float) -> bool:
            at_or_above = any(it.misses(target) for it in trials if it.headway >= headway)
            return at_or_above or self._try_headway(headway, unwatched).misses(target)

        scenario = self._request.scenario
        return keys | compare_with_certificate(scenario, self.settings, safe, misses_target)

    def _try_headway(self, headway: float, progress: Progress) -> HeadwayTrial:
        try:
            settings = replace(self.settings, headway=headway)
            by_drive = self._assess_each(settings, progress, each_pair=False)
            return HeadwayTrial.of(headway, drives.pooled(by_drive), self._check_radio(by_drive))
        except InputError:  # as where a trigger has no design for so short a headway
            return HeadwayTrial(headway, NOT_CONVERGED, 1.0, False)

    def _try_headways(
        self, trials: list[HeadwayTrial], undrawn_tail_chance: float, progress: Progress
    ) -> float | None:
        def evaluate(headway: float) -> HeadwayTrial:
            left = 0.8 ** max(len(trials) - 1, 0)
            return self._try_headway(headway, part_of(progress, 1 - left, 0.2 * left))

        if not trials and (self._request.target or self._request.has_curve):
            cars = every_vehicle(self._request.scenario)
            trials.append(evaluate(round(max(cars[n].headway for n in self._varied_followers), 2)))
        # No headway can be shown to meet a target below the chance of values too rare to draw.
        if self._request.target and self._request.target > undrawn_tail_chance:
            return headways.search(trials, self._request.target, evaluate)
        if self._request.has_curve:
            nearby = {max(round(trials[0].headway * it, 2), 0.01) for it in NEARBY_HEADWAY_FACTORS}
            for headway in sorted(nearby - {trials[0].headway}):
                trials.append(evaluate(headway))
        return None


def _save_failed_run(error: FailedRunError, scenario: Scenario) -> str:
    """Save the run as a scenario in a new temporary folder. Returns a line on how to repeat it."""
    _, keys, settings = error.args
    with suppress(InputError, OSError):
        changed = settings.apply_to(scenario).model_copy(update={"study": None})
        files = bundle(load_scenario(changed, keys))
        unpack(files, Path(folder := tempfile.mkdtemp(prefix="platoon-failed-run-")))
        return f"\nTo repeat that run: platoon run {shlex.quote(folder)}"
    return ""


def _check_free(path: Path | None, marker: str, force: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if path is None or not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give the name of a folder.")
    folder = ResultFolder(path, marker)
    if folder.existing_summary not in (None, marker) or (
        folder.is_user_file(SCENARIO_FILE) and not folder.existing_summary
    ):
        raise InputError(f"{path} holds another result or scenario. Choose another folder.")
    if not force and any(path.iterdir()):
        raise InputError(f"{path} is not empty. Choose another folder, or add --force.")


def _write_witness(crash: Scenario, path: Path, force: bool) -> bool:
    """Run the collision's scenario into `path`. Returns whether it collides there too."""
    options = runs.RunOptions("inline", force, report=True)
    plan, notes = runs.plan_run(crash, None, options)
    summary = runs.execute(plan, path, options, unwatched, notes)
    return bool(summary["collisions"] or summary["rest"]["collisions"])
