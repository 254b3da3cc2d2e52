"""Puts the summary of `platoon risk` into sentences and tables; see docs/guide/risk.md.

TOUCHING is the gap below which cars have collided. A statement's tone is "good", "bad", or "open"
for neither. The safe headway is the shortest shown to have a chance below the target, and `binds`
says whether safety or string stability needs the longer one. `model` lists what is random. A
table's first `kept` columns are never cut.
"""

from collections.abc import Callable, Iterator
from math import ceil, floor, log10

from nodes.vehicle.extremes import TOUCHING
from orchestrator.scenario.platoon import HEADWAY_RANGE
from orchestrator.wording.common import ResultText, Statement, Summary, Tone, named
from orchestrator.wording.tables import TextTable, tabulate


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


def _figure(answer: Summary) -> str:
    return f"{chance(answer['probability'])} (95% CI {interval(answer['interval'])})"


def text_of_risk(summary: Summary) -> ResultText:
    """The verdict, the warnings and the remarks, from the contents of risk.json."""
    statements = [_answer(summary), *([_headway(summary)] if summary["target"] else [])]
    if summary.get("in_log_order"):  # a delay log's packets proved not to be independent
        caveat = "That holds only for independent packets, which the log's are not."
        statements = [
            Statement("bad" if tone == "bad" else "open", headline, f"{detail} {caveat}")
            for tone, headline, detail in statements
        ]
    remarks = [*_bursts(summary), *_worst_drive(summary), *_collision(summary)]
    remarks.append(_assumptions(summary["model"]))
    return ResultText(statements, list(_warnings(summary)), remarks)


def _answer(summary: Summary) -> Statement:
    pairs, model = summary["pairs"], summary["model"]
    without_loss = [pair["vehicle"] for pair in pairs if pair["gap_without_loss"] < TOUCHING]
    if summary["status"] == "collides without loss":
        how = f"The chance is {_figure(summary)}." if model["is_random"] else "Nothing is random."
        hits = f"{named(without_loss)} can hit the car ahead although every packet arrives."
        return Statement("bad", "Collides with no loss at all", f"{hits} {how}")
    if summary["status"] == "estimated":
        tone: Tone = "bad" if summary["probability"] > (summary["target"] or 0.001) else "open"
        if summary["target"] and summary["interval"][1] < summary["target"]:
            tone = "good"
        return Statement(tone, "Chance of a collision", f"{_figure(summary)} for each manoeuvre.")
    if seconds := summary.get("unsettled_after"):
        said = f"in some runs the string had not settled {seconds:g} s after the end, and cars may "
        said += "yet collide, so no chance is given. A longer duration gives it more time."
        if without_loss:
            said += " Cars can collide with no loss at all."
        return Statement("open", "Not converged", said)
    if summary["status"] == "not converged":
        unsure = [pair["vehicle"] for pair in pairs if pair["status"] == "not converged"]
        who = f"{named(unsure)} hit the car ahead" if unsure else "cars collided"
        said = f"{who} in some extreme runs, but the chance of that was not established."
        if summary["upper_bound"]:
            said += f" The chance is below {chance(summary['upper_bound'], ceil)}."
        if without_loss:
            said += " They can collide with no loss at all."
        return Statement("open", "Not converged", said)
    return _no_collision_found(min(pair["gap_all_lost"] for pair in pairs), model)


def _no_collision_found(gap_all_lost: float, model: Summary) -> Statement:
    """`gap_all_lost` is the least gap with every packet lost, in m. It is that of median cars."""
    gap = f"{gap_all_lost:.2f} m"
    if model["noise"] or model["shuffled"]:
        gap += " in the few runs tried"
    as_modelled = "not with the losses and delays that these links can have."
    tone: Tone = "good"
    if not model["has_links"]:
        cars = " of median cars" if model["car_keys"] else ""
        detail = f"no packets are sent, and the least gap{cars} is {gap}."
    elif gap_all_lost < TOUCHING:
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


def _headway(summary: Summary) -> Statement:
    target = f"{summary['target']:g}".replace("e-0", "e-")
    safe, points = summary["safe_headway"], summary["headways"]
    certified, said = summary["certified_headway"], "The certificate gives no headway for this."
    if certified:
        limit = ", until a limit is reached" * summary["certified_until_limit"]
        said = f"The certified headway is {ceil(round(1000 * certified, 6)) / 1000:g} s{limit}"
        if summary["model"]["car_keys"] or summary["model"]["shuffled"]:
            said += ", for the cars of one run"
        if safe and max(safe, certified) <= HEADWAY_RANGE[0]:
            said += ". No shorter headway can be set, so neither binds."
        elif summary["binds"]:
            said += f", so {summary['binds']} binds."
        else:
            said += f", but {safe:g} s is not certified." if safe else "."
    if (varied := summary.get("target_vehicles")) and len(varied) < len(summary["pairs"]):
        who = "some followers" if summary["model"]["shuffled"] else named(varied)
        only = f"The search sets the headway of {who}, and not the spacing of the other followers."
        said = f"{only} {said}"
    if summary["headway"] is None:
        said = f"The search puts one headway in place of the followers' own. {said}"
    if safe is None and (cut_off := summary["model"].get("cut_off", 0)) >= summary["target"]:
        found = f"no chance below {chance(cut_off, ceil)} can be shown, as that is the chance of "
        found += "cars further out than any draw. Give each normal law a min and a max."
        return Statement("bad", "No safe headway found", f"{found} {said}")
    if safe is None:
        tried = f"{points[0]['headway']:g} to {points[-1]['headway']:g} s"
        found = f"none of those tried, from {tried}, was shown to have a chance below {target}."
        return Statement("bad", "No safe headway found", f"{found} {said}")
    [point] = [it for it in points if it["headway"] == safe]
    there = "no collision was found"
    if point["probability"]:
        there = f"the chance is {_figure(point)}"
    elif point["upper_bound"]:
        there = f"the chance is below {chance(point['upper_bound'], ceil)}"
    lower = [it for it in points if it["headway"] < safe][-1:]
    if lower and (not lower[0]["interval"] or safe - lower[0]["headway"] > 0.0101):
        there += f". A shorter one may do, but {lower[0]['headway']:g} s was not shown to"
    tone: Tone = "open"
    if summary["headway"]:
        tone = "good" if safe <= summary["headway"] else "bad"
    return Statement(tone, f"Safe headway for {target}", f"{safe:g} s, where {there}. {said}")


def burst_lengths(in_bursts: Summary) -> str:
    """The bursts' mean length, as "3", or as "3 to 4" where links differ."""
    lengths = in_bursts.get("least_length", in_bursts["length"]), in_bursts["length"]
    return " to ".join(dict.fromkeys(f"{it:.3g}" for it in lengths))


def _bursts(summary: Summary) -> Iterator[str]:
    if not (other := summary["in_bursts"]) or other["status"] == "no collision found":
        return
    said = f"If the same losses came in bursts of {burst_lengths(other)} packets on average, "
    if not other["probability"]:
        yield f"{said}cars could collide too, but that estimate did not converge."
        return
    said += f"the chance would be {_figure(other)}"
    if summary["probability"] and other["interval"][0] > 2 * summary["interval"][1]:
        factor = other["probability"] / summary["probability"]
        factor = float(f"{factor:.2g}")
        said += f", or {factor:{',.0f' if factor < 1e9 else '.1e'}} times as much"
    yield f"{said}."


def _worst_drive(summary: Summary) -> Iterator[str]:
    drives = summary.get("drives", [])
    colliding = [it for it in drives if it["probability"]]
    if colliding and len(drives) > 1:
        worst = max(colliding, key=lambda it: it["probability"])
        yield f"The drive with the highest estimate is {worst['file']}: {_figure(worst)}."


def _collision(summary: Summary) -> Iterator[str]:
    if not (found := summary["collision"]):
        return
    causes = []
    for link in found["links"]:
        for kind in ("lost", "late"):
            if times := link[kind]:
                count = f"{len(times)} packet{'s' * (len(times) > 1)} {kind}"
                first, last = f"{times[0]:.2f}", f"{times[-1]:.2f}"
                span = f"from {first} to {last}" if times[1:] else f"at {first}"
                causes.append(f"{count} on link {link['sender']}-{link['receiver']} {span} s")
    causes += [
        f"{it['key']} = {it['value']:.3g} in vehicle {it['vehicle']}" for it in found["cars"]
    ]
    if len(causes) > 4:
        causes[3:] = [f"{len(causes) - 3} more such causes"]
    hit = f"vehicle {found['vehicle']} hits the car ahead at {found['time']:.1f} s"
    hit += f" of {found['drive']}" if found.get("drive") else ""
    yield f"The likeliest collision found: {hit}{', with ' * bool(causes)}{'; '.join(causes)}."


def _assumptions(model: Summary) -> str:
    parts = []
    if loss := model["independent_loss"]:
        share = " to ".join(dict.fromkeys(f"{100 * it:.3g}%" for it in loss))
        source = ", as the radio's model gives" * model["radio"]
        parts.append(f"packets are lost independently ({share}{source})")
    parts += ["losses come in bursts, as link.burst says"] * model["bursts"]
    parts += ["each link replays its log from a random place"] * model["replay"]
    parts += ["no packet is lost by chance"] * (model["has_links"] and not model["can_lose"])
    parts += ["delays are independent"] * model["random_delays"]
    parts += ["no link's fate depends on another's"] * model["can_lose"]
    if keys := model["car_keys"]:
        parts.append(f"each car draws its own {', '.join(keys)}")
    parts += [f"each of the {model['drives']} drives is as likely"] * bool(model["drives"])
    if model["radio"] and (model["drives"] or model["shuffled"] or model["car_keys"]):
        parts.append("the radio keeps the load and the distances of the first run")
    if model["start_within"]:
        parts.append(f"the manoeuvre starts at a random moment within {model['start_within']:g} s")
    else:
        parts.append("the manoeuvre starts exactly as written")
    parts[-1] = f"{'and ' * (len(parts) > 1)}{parts[-1]}"
    return f"This assumes that {'; '.join(parts)}."


def _warnings(summary: Summary) -> Iterator[str]:
    model = summary["model"]
    if speed := summary.get("braking_at_end"):
        what, remedy = "the run", "lengthen duration"
        if any(entry["key"] == "leader.trace" for entry in summary["inputs"]):
            what, remedy = "the run or its recording", "both must go on to the end of the braking"
        yield (
            f"The leader is still braking when {what} ends, at {speed:.3g} m/s, and is asked to "
            f"brake no further. A full stop may be far more dangerous. For that, {remedy}."
        )
    if replayed := summary.get("in_log_order"):
        there = "the estimate did not converge"
        if replayed["probability"]:
            there = f"the chance is {_figure(replayed)}"
        elif replayed["status"] == "no collision found":
            there = "no collision was found"
        yield (
            f"The delay log has {replayed['in_a_row']} slow or lost packets in a row, so its "
            "packets are not independent, as the answer assumes. In the log's own order "
            f"{there}. To keep that order throughout, set link.delay.replay = true."
        )
    names = {"noise": "Sensor noise", "shuffled": "The order of the cars"}
    for name in (name for key, name in names.items() if model[key]):
        yield (
            f"{name} is drawn as in a study, and its rare cases are not sought out. Collisions "
            "that need such a case are missing from the answer."
        )
    if cut_off := model.get("cut_off"):  # the chance in the tails that no run draws from
        yield (
            "No car is drawn beyond the quantiles of one in a billion of a normal law. Cars "
            f"further out have a chance of {chance(cut_off, ceil)} and may collide, so upper "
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


def table_of_risk(summary: Summary) -> TextTable:
    """A row for each pair."""
    least_gap = "least gap of\nmedian cars" if summary["model"]["car_keys"] else "least gap"
    columns = {
        "vehicle": ("vehicle", "d"),
        "chance": ("chance of hitting\nthe car ahead", ""),
        "interval": ("95% CI", ""),
        "gap_without_loss": (f"{least_gap}\nwith no\nloss (m)", ".2f"),
        "gap_all_lost": (f"{least_gap}\nwith all\nlost (m)", ".2f"),
    }
    return tabulate(columns, [pair | _cells(pair) for pair in summary["pairs"]], kept=3)


def table_of_headways(summary: Summary) -> TextTable:
    """A row for each headway that was tried."""
    columns = {
        "headway": ("headway (s)", "g"),
        "chance": ("chance", ""),
        "interval": ("95% CI", ""),
    }
    return tabulate(columns, [point | _cells(point) for point in summary["headways"]], kept=3)


def table_of_drives(summary: Summary) -> TextTable:
    """A row for each drive."""
    columns = {"file": ("drive", ""), "chance": ("chance", ""), "interval": ("95% CI", "")}
    return tabulate(columns, [drive | _cells(drive) for drive in summary["drives"]], kept=3)


def _cells(answer: Summary) -> dict[str, str | None]:
    if answer["probability"]:
        return {"chance": chance(answer["probability"]), "interval": interval(answer["interval"])}
    if answer["upper_bound"]:
        return {"chance": f"below {chance(answer['upper_bound'], ceil)}", "interval": None}
    is_none = answer["status"] == "no collision found"
    return {"chance": "none found" if is_none else "not converged", "interval": None}
