"""Puts a study's study.json into sentences.

A case is one point of the study's grid, and an entry of `cases`. χ is a controller's forcing
signal. docs/guide/verdicts.md explains the verdict.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import sqrt
from typing import Any

from orchestrator.certificate.unjudged import too_few_in_row
from orchestrator.growth import SIGNALS, Gain, deciding, gain_counts, mean_gains
from orchestrator.wording.common import (
    ResultText,
    Statement,
    Summary,
    Tone,
    gain_figure,
    gains_that_do_not_count,
    growth_despite_certificate,
    how_judged,
    named,
    where_gain,
    why_no_gain,
    why_undecidable,
)
from orchestrator.wording.radio import radio_in_words
from orchestrator.wording.tables import (
    cell,
)

VERDICTS = "collided", "unstable", "undecided", "stable"
"""The verdicts on a case, from the worst to the best."""

_MOST_WARNINGS = 6


def label(case: Summary) -> str:
    """A case's values of the varied keys, as text."""
    return ", ".join(f"{key} = {shown(value)}" for key, value in case["settings"].items())


def shown(setting: Any) -> str:
    """A varied key's value as text. A table is written as in TOML, without the quotes."""
    if isinstance(setting, dict):
        return "{" + ", ".join(f"{key} = {shown(value)}" for key, value in setting.items()) + "}"
    return str(setting)


def colliding_runs(case_or_pair: Summary) -> int:
    """The number of runs with a collision, within their duration or on their way to rest."""
    return int(case_or_pair["collisions"] + (case_or_pair.get("late_collisions") or 0))


def outcome(case: Summary) -> str:
    """One of VERDICTS: a collision outweighs whatever the gains say."""
    return "collided" if colliding_runs(case) else str(case["verdict"])


def deciding_gain(case: Summary) -> Gain | None:
    """The mean squared gain on which the case's verdict rests."""
    return deciding(mean_gains(case["pairs"]))


def severity(case: Summary) -> tuple[float, ...]:
    """A sort key for cases: how often and how deep cars collide, the verdict, and the gain."""
    share = colliding_runs(case) / max(case["runs"], 1)
    depth = -(case["min_gap"] or 0) if case["collisions"] else 0
    gain = deciding_gain(case)
    return share, depth, growth_of(case) == "unstable", gain.squared if gain else 0


def growth_of(case: Summary) -> str:
    """What the case's gains say, whether or not cars collided."""
    return str(case.get("growth", case["verdict"]))


def text_of_study(summary: Summary) -> ResultText:
    """A study's verdict, warnings and main figures in words. It may be of an earlier release."""
    cases = summary["cases"]
    worst = max(cases, key=severity)
    statements = [_collisions(cases, worst)] if colliding_runs(worst) else []
    statements.append(_growth(worst) if len(cases) == 1 else _overview(cases, worst))
    return ResultText(statements, _warnings(cases), list(_remarks(summary)))


def _collisions(cases: list[Summary], worst: Summary) -> Statement:
    detail = f"in {colliding_runs(worst)} of {worst['runs']} runs"
    if len(cases) > 1:
        count = sum(colliding_runs(case) > 0 for case in cases)
        detail = f"in {count} of {len(cases)} cases. With {label(worst)} they did {detail}"
    if worst["collisions"]:
        detail += f", and the gap fell to {worst['min_gap']:.2f} m"
    if late := worst.get("late_collisions"):
        detail += f". In {late} of these it was after the run's end"
    return Statement("bad", "Cars collided", f"{detail}.")


def _overview(cases: list[Summary], worst: Summary) -> Statement:
    counts = Counter(map(outcome, cases))
    shares = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    detail = "no finished run had a gain that counts."
    if colliding_runs(worst):
        detail = f"the worst is {label(worst)}, for its collisions."
    elif gain := deciding_gain(worst):
        detail = (
            f"the worst is {label(worst)}, with a mean squared gain of "
            f"{gain_figure(gain.squared)} {where_gain(gain.vehicle, gain.signal)}"
        )
        is_growth = gain_counts(worst["pairs"][gain.vehicle - 1], gain.signal, gain.squared)
        detail += "." if is_growth else ", which does not count as growth."
    tone: Tone = "good" if counts.keys() == {"stable"} else "open"
    tone = "bad" if "unstable" in map(growth_of, cases) else tone
    return Statement(tone, f"{len(cases)} cases ({shares})", detail)


def _growth(case: Summary) -> Statement:
    gain, growth = deciding_gain(case), growth_of(case)
    confidence = (
        "and no gain here is random" if case.get("least_runs") == 1 else "with 95% confidence"
    )
    if not case["pairs"]:
        return Statement("open", "Undecided", "no run has finished.")
    if growth == "undecided" and (unsettled := max(p.get("unsettled") or 0 for p in case["pairs"])):
        why = f"in {unsettled} of {case['runs']} runs the string did not come to rest."
        return Statement("open", "Undecided", f"{why} Replay one with `platoon run` to see why.")
    if growth == "undecided" and (why := _why_order_undecided(case, gain)):
        return Statement("open", "Undecided", why)
    if gain is None:
        return why_no_gain(case["pairs"])
    if growth == "stable":
        detail = f"every mean squared gain that counts is at most 1, {confidence}."
        if colliding_runs(case):
            return Statement("open", "The disturbance did not grow", detail)
        return Statement("good", "Stable", detail)
    if growth == "undecided":
        return Statement("open", "Undecided", _why_undecided(case, gain))
    place, figure = where_gain(gain.vehicle, gain.signal), gain_figure(gain.squared)
    found = f"mean squared gain {place} is {figure}, which is above 1, {confidence}."
    both = growth_despite_certificate(
        case["certificate"], gain.signal, sqrt(gain.squared), f"The {found}"
    )
    return both or Statement("bad", "Unstable", f"the {found}")


def _why_order_undecided(case: Summary, gain: Gain | None) -> str:
    """Why the case is undecided, if a group at a constant spacing is too short to judge."""
    pair = max(case["pairs"], key=lambda it: it.get("too_few_runs", 0))
    if runs := pair.get("too_few_runs"):
        return f"in {runs} of {case['runs']} runs, {too_few_in_row(pair['vehicle'])}."
    short = [it for it in case["pairs"] if it.get("too_few") and it.get("mean_acceleration_gain")]
    return f"{too_few_in_row(short[0]['vehicle'])}." if short and gain is None else ""


def _why_undecided(case: Summary, gain: Gain) -> str:
    pair = case["pairs"][gain.vehicle - 1]
    if (pair.get("own_motion") or gain.squared > 1) and (why := why_undecidable(pair)):
        return why
    if case["runs"] < (least := case.get("least_runs") or 0):
        rare = (
            ", since fewer may miss the link's rare long pauses between packets"
            if least != 2
            else ""
        )
        return f"the intervals need at least {least} runs{rare}."
    drives = case.get("drives", ())
    more = "drives" if drives and case["runs"] >= len(drives) else "runs"
    if not (ends := pair.get(SIGNALS[gain.signal].interval)):
        place = where_gain(gain.vehicle, gain.signal)
        return f"too few {more} have a gain {place} to give it an interval. Try more {more}."
    interval = cell(ends, ".4f")
    return (
        f"the 95% CI of the mean squared gain {where_gain(gain.vehicle, gain.signal)} is "
        f"{interval}, which does not settle whether it is above 1. Try more {more}."
    )


def by_cases(sentences: list[list[str]]) -> list[str]:
    """Each of the cases' sentences once, after its cases' numbers unless it holds for all."""
    about: dict[str, list[int]] = {}
    for number, said in enumerate(sentences, 1):
        for sentence in dict.fromkeys(said):
            about.setdefault(sentence, []).append(number)
    return [
        sentence if len(numbers) == len(sentences) else f"{named(numbers, 'Case')}: {sentence}"
        for sentence, numbers in about.items()
    ]


def _left_out(case: Summary) -> list[str]:
    unread = case.get("drives_left_out")
    sentence = f"The answer leaves out {unread} of the drives, and the notes say why."
    return [sentence] if unread else []


def warnings_on_cases(cases: list[Summary]) -> list[str]:
    """All of a study's warnings, each with its cases unless it is about all."""
    return by_cases([_left_out(case) + case.get("warnings", []) for case in cases])


def _warnings(cases: list[Summary]) -> list[str]:
    warnings = warnings_on_cases(cases)
    if len(warnings) > _MOST_WARNINGS + 1:
        warnings[_MOST_WARNINGS:] = ["There are more, under `warnings` in study.json."]
    return warnings


def _remarks(summary: Summary) -> Iterator[str]:
    cases = summary["cases"]
    if not summary["complete"]:
        yield f"The study is incomplete: it has {sum(case['runs'] for case in cases)} runs so far."
    if len(cases) == 1:
        if (gain := cases[0].get("mean_head_to_tail_gain")) is not None:
            low, high = interval = cases[0]["head_to_tail_interval"] or (0, 0)
            within = f" (95% CI {cell(interval, '.3f')})" if low < high else ""
            yield f"Mean head-to-tail gain in acceleration: {gain:.3f}{within}."
    elif undecided := [case for case in cases if case["pairs"] and outcome(case) == "undecided"]:
        yield f"Undecided with {label(undecided[0])}: {_growth(undecided[0]).detail}"
    yield from _on_keys_that_changed_nothing(summary)
    on_cases = by_cases([list(_remarks_on_case(case, len(cases) > 1)) for case in cases])
    yield from on_cases[: 2 * _MOST_WARNINGS]
    if any(case["pairs"] and "signals" not in case["pairs"][0] for case in cases):
        yield "An earlier release judged this study. To apply today's rule, repeat its command."
    # Earlier releases saved a second sentence, on the certificate, that does not always hold.
    yield summary["scope"].partition(" Only the certificate")[0]


def _on_keys_that_changed_nothing(summary: Summary) -> Iterator[str]:
    """Name each varied key of a `params` table for whose values all results are the same."""
    cases = summary["cases"] if summary["complete"] else []
    for key in (key for key in summary["vary"] if "params" in key.split(".")):
        results = defaultdict(set)
        for case in cases:
            others = repr([value for name, value in case["settings"].items() if name != key])
            results[others].add(repr(case["pairs"]))
        if len(cases) > len(results) and all(len(distinct) == 1 for distinct in results.values()):
            yield (
                f"Every value of {key} gave the same results. If it is a parameter of your own "
                "code, check that the code reads it by that name."
            )


def _remarks_on_case(case: Summary, is_one_of_many: bool) -> Iterator[str]:
    yield from radio_in_words(case)
    yield from how_judged(case["pairs"], case.get("left_out", ()))
    yield from gains_that_do_not_count(case["pairs"], "mean")
    if case.get("has_one_order"):
        yield (
            "Every run has the same order of cars, which the seed chose, so the intervals hold "
            'for that order only. To pool over orders, set mix.order = "each-run".'
        )
    if drives := case.get("drives"):
        worst = next(drive for drive in drives if drive["file"] == case["worst_drive"])
        why = f"cars collided in {worst['collisions']} of its {worst['runs']} runs"
        if not worst["collisions"] and (largest := worst["largest_mean_squared_gain"]):
            why = f"its largest mean squared gain is {gain_figure(largest)}"
        yield f"The answer is pooled over {len(drives)} drives, each of which counts as one sample."
        if without := sum(drive["largest_mean_squared_gain"] is None for drive in drives):
            yield f"The gains leave out {without} of them, in which no gain counts."
        if worst["collisions"] or worst["largest_mean_squared_gain"]:
            closest = f"Run {worst['run']} had its least gap"
            yield f"The worst drive is {worst['file']}: {why}. {closest}."
    gaps = case.get("extremes", {}).get("min_gap", [])[1:]
    if case["pairs"] and gaps and min(gaps) < case["min_gap"] - 0.01:
        yield f"After the end of a run, a gap fell further, to {min(gaps):.2f} m."
    gain = deciding_gain(case)
    is_unstable = is_one_of_many and gain and growth_of(case) == "unstable"
    certificate = case["certificate"]
    if not (is_unstable and gain and certificate["certified"]):
        return
    if certificate.get("signal", "chi") != "chi":
        yield f"This disturbance grew. The certificate says only that {certificate['claim']}."
    elif gain.signal == "acceleration":
        yield "χ is proven not to grow. Acceleration, which the certificate does not cover, grew."


def inputs_of(summary: Summary) -> list[dict[str, Any]]:
    """The distinct records of the input files that the cases read."""
    entries = (entry for case in summary["cases"] for entry in case.get("inputs", ()))
    return list({repr(entry): entry for entry in entries}.values())
