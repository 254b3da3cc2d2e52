"""A study's results in words and tables, for the terminal and the report."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from orchestrator.reports.tables import Columns, cell, tabulate
from orchestrator.runs.verdict import (
    BESIDE_A_CERTIFICATE,
    REVERSING,
    Statement,
    beside_own_motion,
    own_motion_hides,
    reversing,
    why_acceleration_decides,
)
from orchestrator.scenario.model import every_vehicle
from orchestrator.studies.result import CaseResult, Study
from orchestrator.studies.verdict import CHI_AT_REST, deciding_gain

_INTERVAL = "95% interval\nof that", ".4f"
_OF_A_PAIR: Columns = {
    "vehicle": ("vehicle", "d"),
    "mean_squared_gain": ("mean\nsquared\nχ gain", ".4f"),
    "interval": _INTERVAL,
    "mean_squared_gain_at_rest": ("the same\nto rest", ".4f"),
    "interval_at_rest": _INTERVAL,
    "mean_squared_acceleration_gain": ("mean squared\naccel. gain,\nto rest", ".4f"),
    "acceleration_interval": _INTERVAL,
    "mean_braking_gain": ("peak\nbraking\ngain", ".3f"),
}
_OF_A_CASE: Columns = {
    "verdict": ("verdict", ""),
    "decided_by": ("deciding\npair", ""),
    "mean": ("its mean\nsquared\ngain", ".4f"),
    "interval": _INTERVAL,
    "mean_squared_gain": ("largest\nin χ", ".4f"),
    "mean_squared_acceleration_gain": ("largest\nin accel.", ".4f"),
    "mean_braking_gain": ("largest\nbraking\ngain", ".3f"),
}
_OF_BOTH: Columns = {
    "min_gap": ("least\ngap (m)", ".2f"),
    "collisions": ("runs\nthat\ncollide", "d"),
    "packet_rate": ("packets\nper s", ".1f"),
}
VERDICTS = "collided", "unstable", "undecided", "stable"
"""From the worst to the best."""


def label(case: CaseResult) -> str:
    """The settings that set a case apart."""
    return ", ".join(f"{key} = {shown(value)}" for key, value in case.settings.items())


def shown(setting: Any) -> str:
    """A varied value. A table is written as in TOML, without the quotes."""
    if isinstance(setting, dict):
        return "{" + ", ".join(f"{key} = {shown(value)}" for key, value in setting.items()) + "}"
    return str(setting)


def colliding_runs(case: CaseResult) -> int:
    """Within their duration or on their way to rest."""
    return case.collisions + case.late_collisions


def outcome(case: CaseResult) -> str:
    """One of VERDICTS: a collision outweighs whatever the gains say."""
    return "collided" if colliding_runs(case) else case.verdict


def worst_gain(case: CaseResult) -> float:
    """The mean squared gain that decides the case, or 0 if it has none."""
    return getattr(deciding_gain(case.pairs), "mean", 0)


def badness(case: CaseResult) -> tuple[float, ...]:
    """Orders cases: by how often and how deep cars collide, and then by gain."""
    share = colliding_runs(case) / max(case.runs, 1)
    depth = -(case.min_gap or 0) if case.collisions else 0
    return share, depth, worst_gain(case)


def worst_case(study: Study) -> CaseResult:
    """By `badness`."""
    return max(study.cases, key=badness)


def table(study: Study) -> tuple[list[str], list[list[str]]]:
    """A row for each pair of a lone case, or else for each case, with the gain that decides it."""
    if len(study.cases) == 1:
        pairs = study.cases[0].pairs
        to_rest = getattr(deciding_gain(pairs), "measure", None) == CHI_AT_REST
        gains = {k: v for k, v in _OF_A_PAIR.items() if to_rest or not k.endswith("_at_rest")}
        return tabulate({**gains, **_OF_BOTH}, map(asdict, pairs))
    keys = {f"={key}": (key.replace(".", ".\n"), "") for key in study.summary["vary"]}
    columns = {"case": ("case", "d"), **keys, **_OF_A_CASE, **_OF_BOTH}
    return tabulate(columns, (_case_row(n + 1, case) for n, case in enumerate(study.cases)))


def _case_row(number: int, case: CaseResult) -> dict[str, Any]:
    row: dict[str, Any] = {f"={key}": shown(value) for key, value in case.settings.items()}
    for key in ("mean_squared_gain", "mean_squared_acceleration_gain", "mean_braking_gain"):
        means = (getattr(pair, key) for pair in case.pairs)
        row[key] = max((mean for mean in means if mean is not None), default=None)
    gain, unstable = deciding_gain(case.pairs), ["unstable"] * (case.growth == "unstable")
    return row | {
        "case": number,
        "verdict": ", ".join(dict.fromkeys([outcome(case), *unstable])),
        "decided_by": gain and f"{gain.vehicle}, in {gain.measure}",
        "mean": gain and gain.mean,
        "interval": gain and gain.interval,
        "min_gap": case.min_gap,
        "collisions": colliding_runs(case),
        "packet_rate": case.packet_rate,
    }


def conclusions(study: Study) -> Iterator[Statement]:
    """What the study found, collisions first."""
    worst = worst_case(study)
    if colliding_runs(worst):
        yield _collisions(study, worst)
    if len(study.cases) == 1:
        yield _growth(worst)
        return
    counts = Counter(map(outcome, study.cases))
    shares = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    detail = "no finished run had a disturbance that could grow."
    if colliding_runs(worst):
        detail = f"the worst is {label(worst)}, for its collisions."
    elif gain := deciding_gain(worst.pairs):
        detail = (
            f"the worst is {label(worst)}, with a mean squared gain of {gain.mean:.4f} in "
            f"{gain.measure} at vehicle {gain.vehicle}."
        )
    yield Statement(f"{len(study.cases)} cases ({shares})", detail)


def _collisions(study: Study, worst: CaseResult) -> Statement:
    detail = f"in {colliding_runs(worst)} of {worst.runs} runs"
    if len(study.cases) > 1:
        count = sum(colliding_runs(case) > 0 for case in study.cases)
        detail = f"in {count} of {len(study.cases)} cases. With {label(worst)} they did {detail}"
    if worst.collisions:
        detail += f", and the gap fell to {worst.min_gap:.2f} m"
    if worst.late_collisions:
        detail += f". In {worst.late_collisions} of these it was after the run's end"
    return Statement("Cars collided", f"{detail}.")


def _growth(case: CaseResult) -> Statement:
    gain = deciding_gain(case.pairs)
    sure = "as nothing in a run is random" if case.least_runs == 1 else "with 95% confidence"
    if gain is None and _own_motions(case):
        return Statement("Undecided", own_motion_hides(_own_motions(case)))
    if gain is None:
        return Statement("Undecided", "no finished run had a disturbance that could grow.")
    if case.growth == "unstable":
        where = f"vehicle {gain.vehicle}'s mean squared gain in {gain.measure}"
        return Statement("Unstable", f"{where} is {gain.mean:.4f}, and above 1 {sure}.")
    if case.growth == "stable":
        headline = "The disturbance did not grow" if colliding_runs(case) else "Stable"
        which = "pair's mean squared gain" if _all_alike(case) else "mean squared gain that decides"
        return Statement(headline, f"every {which} is at most 1, {sure}.")
    return Statement("Undecided", _why_undecided(case))


def _all_alike(case: CaseResult) -> bool:
    return all(pair.alike and not pair.own_motion for pair in case.pairs)


def _own_motions(case: CaseResult) -> dict[int, str | None]:
    return {pair.vehicle: pair.own_motion for pair in case.pairs if pair.own_motion}


def _why_undecided(case: CaseResult) -> str:
    if unsettled := max(pair.unsettled or 0 for pair in case.pairs):
        return (
            f"in {unsettled} of {case.runs} runs the string did not come to rest. "
            "Replay one with `platoon run` to see why."
        )
    if case.runs < (case.least_runs or 0):
        rare = ", since fewer may miss the link's rare silences" if case.least_runs != 2 else ""
        return f"the intervals need at least {case.least_runs} runs{rare}."
    gain = deciding_gain(case.pairs)
    if gain and gain.own_motion and (gain.own_motion == "start" or gain.mean > 1):
        return own_motion_hides(_own_motions(case))
    where = f" Vehicle {gain.vehicle} has {cell(gain.interval, '.4f')}." if gain else ""
    return f"the intervals do not settle whether a gain is above 1.{where} Try more runs."


def remarks(study: Study) -> Iterator[str]:
    """What a reader of the conclusions must also know."""
    cases = [case for case in study.cases if case.pairs]
    if len(study.cases) > 1:
        undecided = [case for case in cases if outcome(case) == "undecided"]
        if undecided and deciding_gain(undecided[0].pairs):
            yield f"Undecided with {label(undecided[0])}: {_why_undecided(undecided[0])}"
    if speeds := [case.min_speed for case in cases if (case.min_speed or 0) < REVERSING]:
        yield reversing("cars", min(speed or 0 for speed in speeds))
    unlike = {pair.vehicle for case in cases for pair in case.pairs if not pair.alike}
    followers = (enumerate(every_vehicle(case.scenario)[1:], 1) for case in cases)
    without_chi = {vehicle for cars in followers for vehicle, keys in cars if keys.is_sampled}
    yield from why_acceleration_decides(sorted(unlike), sorted(without_chi))
    decided = (case for case in cases if case.growth != "undecided")
    if motions := {n: motion for case in decided for n, motion in _own_motions(case).items()}:
        yield beside_own_motion(motions)
    rows = zip(study.cases, study.summary["cases"], strict=True)
    if any(case.growth == "unstable" and row["certificate"]["certified"] for case, row in rows):
        yield BESIDE_A_CERTIFICATE
    if any(case.least_runs is None for case in cases):
        yield (
            "The release that saved this study judged χ alone, over the run's duration, with "
            "narrower intervals. Repeat its command for a full verdict."
        )
    yield study.summary["scope"]
