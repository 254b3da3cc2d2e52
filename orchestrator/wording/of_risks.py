"""Puts the summary of `platoon risk` into sentences; see docs/guide/risk.md.

That page defines the keys of risk.json, which is the `summary` here. Median cars have each of their
random parameters at its median.
"""

from collections.abc import Callable, Iterator
from math import ceil, floor, log10

from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.scenario.platoon import HEADWAY_RANGE
from orchestrator.wording.common import ResultText, Statement, Summary, Tone, named


def chance(value: float, rounded: Callable[[float], int] = round) -> str:
    """A chance with two digits, as 0.032 or 7.8e-10. `rounded` may be `floor` or `ceil`."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (floor(log10(value)) - 1)
    value = rounded(round(value / unit, 6)) * unit
    return f"{value:.2g}" if value >= 0.001 else f"{value:.1e}".replace("e-0", "e-")


def interval(ends: list[float]) -> str:
    """An interval as "low to high", rounded outwards."""
    return f"{chance(ends[0], floor)} to {chance(ends[1], ceil)}"


def _chance_with_interval(answer: Summary) -> str:
    return f"{chance(answer['probability'])} (95% CI {interval(answer['interval'])})"


def text_of_risk(summary: Summary) -> ResultText:
    """The verdict, the warnings and the remarks, from the contents of risk.json."""
    statements = [
        _chance_statement(summary),
        *([_headway_statement(summary)] if summary["target"] else []),
    ]
    if summary.get("in_log_order"):  # a delay log's packets proved not to be independent
        caveat = "That holds only for independent packets, which the log's are not."
        statements = [_with_caveat(it, caveat) for it in statements]
    if summary.get("radio_is_optimistic"):
        caveat = "The radio's law loses too few packets here, which can make a chance far too low."
        statements[0] = _with_caveat(statements[0], caveat)
    remarks = [
        *_remark_on_bursts(summary),
        *_remark_on_worst_drive(summary),
        *_remark_on_collision(summary),
    ]
    remarks.append(_remark_on_assumptions(summary["model"]))
    return ResultText(statements, list(_warnings(summary)), remarks)


def _with_caveat(statement: Statement, caveat: str) -> Statement:
    tone, headline, detail = statement
    return Statement("bad" if tone == "bad" else "open", headline, f"{detail} {caveat}")


def _chance_statement(summary: Summary) -> Statement:
    pairs, model = summary["pairs"], summary["model"]
    without_loss = [pair["vehicle"] for pair in pairs if pair["gap_without_loss"] < COLLISION_GAP]
    if summary["status"] == "collides without loss":
        how = (
            f"The chance is {_chance_with_interval(summary)}."
            if model["is_random"]
            else "Nothing is random."
        )
        hits = f"{named(without_loss)} can hit the car ahead although every packet arrives."
        return Statement("bad", "Collides with no loss at all", f"{hits} {how}")
    if summary["status"] == "estimated":
        tone: Tone = "bad" if summary["probability"] > (summary["target"] or 0.001) else "open"
        if summary["target"] and summary["interval"][1] < summary["target"]:
            tone = "good"
        return Statement(
            tone, "Chance of a collision", f"{_chance_with_interval(summary)} for each manoeuvre."
        )
    if seconds := summary.get("unsettled_after"):
        detail = (
            f"in some runs the string had not settled {seconds:g} s after the end, and cars may "
        )
        detail += "yet collide, so no chance is given. A longer duration gives it more time."
        if without_loss:
            detail += " Cars can collide with no loss at all."
        return Statement("open", "Not converged", detail)
    if summary["status"] == "not converged":
        unsure = [pair["vehicle"] for pair in pairs if pair["status"] == "not converged"]
        who = f"{named(unsure)} hit the car ahead" if unsure else "cars collided"
        detail = f"{who} in some extreme runs, but the chance of that was not established."
        if summary["upper_bound"]:
            detail += f" The chance is below {chance(summary['upper_bound'], ceil)}."
        if without_loss:
            detail += " They can collide with no loss at all."
        return Statement("open", "Not converged", detail)
    return _no_collision_found(min(pair["gap_all_lost"] for pair in pairs), model)


def _no_collision_found(gap_all_lost: float, model: Summary) -> Statement:
    """`gap_all_lost` is the least gap with every packet lost, in m. It is that of median cars."""
    gap = f"{gap_all_lost:.2f} m"
    if model["noise"] or model["shuffled"]:
        gap += " in the few runs tried"
    as_modelled = "not in any run tried with losses and delays that these links can have."
    tone: Tone = "good"
    if not model["has_links"]:
        cars = " of median cars" if model["car_keys"] else ""
        detail = f"no packets are sent, and the least gap{cars} is {gap}."
    elif gap_all_lost < COLLISION_GAP:
        tone = "open"
        detail = f"{as_modelled} With every packet lost, cars do collide, so the answer rests on "
        detail += "the links' model."
    elif model["car_keys"]:
        # Only where links can lose packets does the search count extreme cars that lose them all.
        tone = "good" if model["can_lose"] else "open"
        detail = f"{as_modelled} With every packet lost, median cars keep a gap of {gap}. Other "
        detail += "cars that can be drawn may not."
    else:
        detail = f"not even with every packet lost, which leaves a gap of {gap}."
    return Statement(tone, "No collision found", detail)


def _headway_statement(summary: Summary) -> Statement:
    target = f"{summary['target']:g}".replace("e-0", "e-")
    safe_headway, points = summary["safe_headway"], summary["headways"]
    certified, detail = summary["certified_headway"], "The certificate gives no headway for this."
    if certified:
        limit = ", until a limit is reached" if summary["certified_until_limit"] else ""
        detail = f"The certified headway is {ceil(round(1000 * certified, 6)) / 1000:g} s{limit}"
        if varies := summary.get("certificate_varies_with"):
            detail += f", for one run only: each run has {varies}, so it is not known which binds."
        elif summary["model"]["car_keys"] or summary["model"]["shuffled"]:
            detail += ", for the cars of one run."
        elif safe_headway and max(safe_headway, certified) <= HEADWAY_RANGE[0]:
            detail += ". No shorter headway can be set, so neither binds."
        elif summary["binds"]:
            detail += f", so {summary['binds']} binds."
        elif safe_headway == certified:
            detail += ", so the two agree."
        elif summary.get("certified_at_safe_headway"):
            detail += ". That was not shown to miss the target, so it is not known which binds."
        else:
            detail += f", but {safe_headway:g} s is not certified." if safe_headway else "."
    if optimistic := [it["headway"] for it in points if it.get("radio_is_optimistic")]:
        detail += " The certificate takes the radio's law as it is." if certified else ""
        at = ", ".join(f"{it:g}" for it in optimistic)
        at = "every headway tried" if len(optimistic) == len(points) else f"{at} s"
        detail = f"The radio's law loses too few packets to show safety at {at}. {detail}"
    if (varied := summary.get("target_vehicles")) and len(varied) < len(summary["pairs"]):
        who = "some followers" if summary["model"]["shuffled"] else named(varied)
        only = f"The search sets the headway of {who}, and not the spacing of the other followers."
        detail = f"{only} {detail}"
    if summary["headway"] is None:
        detail = f"The search puts one headway in place of the followers' own. {detail}"
    if (
        safe_headway is None
        and (tail_chance := summary["model"].get("cut_off", 0)) >= summary["target"]
    ):
        reason = f"no chance below {chance(tail_chance, ceil)} can be shown, as that is the "
        reason += "chance of cars further out than any draw. Give each normal law a min and a max."
        return Statement("bad", "No safe headway found", f"{reason} {detail}")
    if safe_headway is None:
        tried = f"{points[0]['headway']:g} to {points[-1]['headway']:g} s"
        reason = f"none of those tried, from {tried}, was shown to have a chance below {target}."
        return Statement("bad", "No safe headway found", f"{reason} {detail}")
    [point] = [it for it in points if it["headway"] == safe_headway]
    outcome = "no collision was found"
    if point["probability"]:
        outcome = f"the chance is {_chance_with_interval(point)}"
    elif point["upper_bound"]:
        outcome = f"the chance is below {chance(point['upper_bound'], ceil)}"
    lower = [it for it in points if it["headway"] < safe_headway][-1:]
    if lower and (not lower[0]["interval"] or safe_headway - lower[0]["headway"] > 0.0101):
        outcome += f". A shorter one may do, but {lower[0]['headway']:g} s was not shown to"
    tone: Tone = "open"
    if summary["headway"]:
        tone = "good" if safe_headway <= summary["headway"] else "bad"
    return Statement(
        tone, f"Safe headway for {target}", f"{safe_headway:g} s, where {outcome}. {detail}"
    )


def burst_lengths(in_bursts: Summary) -> str:
    """The bursts' mean length, as "3", or as "3 to 4" where links differ."""
    lengths = in_bursts.get("least_length", in_bursts["length"]), in_bursts["length"]
    return " to ".join(dict.fromkeys(f"{it:.3g}" for it in lengths))


def _remark_on_bursts(summary: Summary) -> Iterator[str]:
    if not (in_bursts := summary["in_bursts"]) or in_bursts["status"] == "no collision found":
        return
    detail = f"If the same losses came in bursts of {burst_lengths(in_bursts)} packets on average, "
    if not in_bursts["probability"]:
        yield f"{detail}cars could collide too, but that estimate did not converge."
        return
    detail += f"the chance would be {_chance_with_interval(in_bursts)}"
    if summary["probability"] and in_bursts["interval"][0] > 2 * summary["interval"][1]:
        factor = in_bursts["probability"] / summary["probability"]
        factor = float(f"{factor:.2g}")
        detail += f", or {factor:{',.0f' if factor < 1e9 else '.1e'}} times as much"
    yield f"{detail}."


def _remark_on_worst_drive(summary: Summary) -> Iterator[str]:
    drives = summary.get("drives", [])
    colliding = [it for it in drives if it["probability"]]
    if colliding and len(drives) > 1:
        worst = max(colliding, key=lambda it: it["probability"])
        estimate = _chance_with_interval(worst)
        yield f"The drive with the highest estimate is {worst['file']}: {estimate}."


def _remark_on_collision(summary: Summary) -> Iterator[str]:
    if not (collision := summary["collision"]):
        return
    causes = []
    for link in collision["links"]:
        for kind in ("lost", "late"):
            if times := link[kind]:
                count = f"{len(times)} packet{'s' * (len(times) > 1)} {kind}"
                first, last = f"{times[0]:.2f}", f"{times[-1]:.2f}"
                span = f"from {first} to {last}" if times[1:] else f"at {first}"
                causes.append(f"{count} on link {link['sender']}-{link['receiver']} {span} s")
    causes += [
        f"{it['key']} = {it['value']:.3g} in vehicle {it['vehicle']}" for it in collision["cars"]
    ]
    if len(causes) > 4:
        causes[3:] = [f"{len(causes) - 3} more such causes"]
    hit = f"vehicle {collision['vehicle']} hits the car ahead at {collision['time']:.1f} s"
    hit += f" of {collision['drive']}" if collision.get("drive") else ""
    hit += f", with {'; '.join(causes)}" if causes else ""
    yield f"The likeliest collision found: {hit}."


def _remark_on_assumptions(model: Summary) -> str:
    *others, last = _assumptions(model)
    clauses = "; ".join([*others, f"and {last}"]) if others else last
    return f"This assumes that {clauses}."


def _assumptions(model: Summary) -> Iterator[str]:
    if loss := model["independent_loss"]:
        share = " to ".join(dict.fromkeys(f"{100 * it:.3g}%" for it in loss))
        source = ", as the radio's model gives" if model["radio"] else ""
        yield f"packets are lost independently ({share}{source})"
    if model["bursts"]:
        yield "losses come in bursts, as link.burst says"
    if model["replay"]:
        yield "each link replays its log from a random place"
    if model["has_links"] and not model["can_lose"]:
        yield "no packet is lost by chance"
    if model["random_delays"]:
        yield "delays are independent"
    if model["can_lose"]:
        yield "no link's fate depends on another's"
    if keys := model["car_keys"]:
        yield f"each car draws its own {', '.join(keys)}"
    if model["drives"]:
        yield f"each of the {model['drives']} drives is as likely"
    if model["radio"] and (model["drives"] or model["shuffled"] or model["car_keys"]):
        yield "the radio keeps the load and the distances of the first run"
    if model["start_within"]:
        yield f"the manoeuvre starts at a random moment within {model['start_within']:g} s"
    else:
        yield "the manoeuvre starts exactly as written"


def _radio_warnings(summary: Summary) -> Iterator[str]:
    """Those at the scenario's headway, at the safe one, and at the first with an optimistic law."""
    yield from (own := summary.get("radio_warnings", []))
    points = summary["headways"]
    shown = [it for it in points if it["headway"] == summary["safe_headway"]]
    if not summary.get("radio_is_optimistic"):
        shown += [it for it in points if it.get("radio_is_optimistic")][:1]
    for point in shown:
        others = (it for it in point.get("radio_warnings", ()) if it not in own)
        yield from (f"At a headway of {point['headway']:g} s: {it}" for it in others)


def _warnings(summary: Summary) -> Iterator[str]:
    model = summary["model"]
    yield from _radio_warnings(summary)
    if speed := summary.get("braking_at_end"):
        what, remedy = "the run", "lengthen duration"
        if any(entry["key"] == "leader.trace" for entry in summary["inputs"]):
            what, remedy = "the run or its recording", "both must go on to the end of the braking"
        yield (
            f"The leader is still braking when {what} ends, at {speed:.3g} m/s, and is asked to "
            f"brake no further. A full stop may be far more dangerous. For that, {remedy}."
        )
    if replayed := summary.get("in_log_order"):
        outcome = "the estimate did not converge"
        if replayed["probability"]:
            outcome = f"the chance is {_chance_with_interval(replayed)}"
        elif replayed["status"] == "no collision found":
            outcome = "no collision was found"
        yield (
            f"The delay log has {replayed['in_a_row']} slow or lost packets in a row, so its "
            "packets are not independent, as the answer assumes. In the log's own order "
            f"{outcome}. To keep that order throughout, set link.delay.replay = true."
        )
    names = {"noise": "Sensor noise", "shuffled": "The order of the cars"}
    for name in (name for key, name in names.items() if model[key]):
        yield (
            f"{name} is drawn as in a study, and its rare cases are not sought out. Collisions "
            "that need such a case are missing from the answer."
        )
    if tail_chance := model.get("cut_off"):
        yield (
            "No car is drawn beyond the quantiles of one in a billion of a normal law. Cars "
            f"further out have a chance of {chance(tail_chance, ceil)} and may collide, so upper "
            "bounds include it, and no smaller chance can be shown."
        )
    if packets := model.get("packets_searched"):
        yield (
            f"Rare losses and delays were sought only in each link's first {packets:,} packets, "
            "and the run has more, so no small chance can be shown. Shorten the run to the "
            "manoeuvre that matters."
        )
    if model["replay"]:
        yield "A replayed log has no outage longer than its longest. A real link may."
