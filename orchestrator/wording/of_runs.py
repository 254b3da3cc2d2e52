"""Puts a run's summary.json into sentences and tables.

`rest` is the part of it that is measured until the string has settled, which may be after the end
of the log. χ is a controller's forcing signal. docs/guide/verdicts.md explains the verdict.
"""

from collections.abc import Iterator
from typing import Any

from network.link import FATES
from orchestrator.growth import NEGLIGIBLE_BRAKING, SIGNALS, gain_counts
from orchestrator.wording.common import (
    ResultText,
    Statement,
    Summary,
    gain_figure,
    gains_that_do_not_count,
    growth_despite_certificate,
    growth_statement,
    how_judged,
    where_gain,
    why_no_gain,
    why_undecidable,
)
from orchestrator.wording.radio import radio_in_words
from orchestrator.wording.tables import (
    Columns,
    TextTable,
    hide_gains_without_braking,
    measure_columns,
    tabulate,
)

AFTER_THE_END = "That was after `duration`, while the string ran on to rest."
IN_JUDGED_RUN = "It failed in the run on which growth is judged, which has only one disturbance."
"""These two follow the message of a failure of users' code."""

_GAINS = {
    "chi": "χ\ngain",
    "acceleration": "accel.\ngain",
    "spacing_error": "spacing\nerror\ngain",
    "chi_over_run": "χ gain\nover\nthe run",
}
_LINKS: Columns = {
    key: (key.replace("_", " ").replace("mati", "MATI"), "d")
    for key in ("sender", "receiver", "sent", "event_sends", "mati_sends", *FATES)
}


def text_of_run(summary: Summary) -> ResultText:
    """A run's verdict, warnings and main figures in words. It may be of an earlier release."""
    rest = summary.get("rest") or {}
    statements = [*_collision(summary["collisions"], rest.get("collisions", [])), _growth(summary)]
    if statements[0].tone == "bad" and statements[-1].tone == "good":
        statements[-1] = statements[-1]._replace(tone="open")
    remarks = [
        *_main_figures(summary),
        *_remarks_on_gains(summary),
        *_remarks_on_execution(summary),
    ]
    return ResultText(statements, summary.get("warnings", ()), remarks, list(_details(summary)))


def _collision(logged: list[Summary], later: list[Summary]) -> Iterator[Statement]:
    if not (collisions := [*logged, *later]):
        return
    (ahead, behind), others = collisions[0]["pair"], len(collisions) - 1
    detail = f"vehicle {behind} hit vehicle {ahead} at t = {collisions[0]['time']:.3f} s"
    if not logged:
        detail += ", after the end of the log"
    if others:
        detail += f", and {others} more {'pair' if others == 1 else 'pairs'} collided"
    yield Statement("bad", "Cars collided", f"{detail}.")


def _growth(summary: Summary) -> Statement:
    rest, grew = summary.get("rest"), summary.get("grew")
    if not summary["complete"]:
        return Statement("bad", "No verdict", "the run is incomplete.")
    if not rest or "deciding" not in rest:
        return _saved_earlier(summary)
    if grew is None and not rest["settled"]:
        return Statement("open", "Undecided", _why_unsettled(rest))
    if not rest["deciding"]:
        return why_no_gain(rest["pairs"])
    vehicle, signal = rest["deciding"]["vehicle"], rest["deciding"]["signal"]
    pair = rest["pairs"][vehicle - 1]
    gain = pair[SIGNALS[signal].gain]
    largest = f"the largest is {gain_figure(gain)}, {where_gain(vehicle, signal)}."
    if grew is None:
        return Statement("open", "Undecided", why_undecidable(pair) or largest)
    found = growth_statement([pair["grew"] for pair in rest["pairs"]], largest)
    if not grew:
        return found
    detail, certificate = found.detail, summary.get("certificate", {})
    if statement := growth_despite_certificate(certificate, signal, gain, detail):
        return statement
    if certificate.get("certified"):
        detail += " The certificate bounds χ on average over delays and losses, not in one run."
    return found._replace(detail=detail)


def _why_unsettled(rest: Summary) -> str:
    unsettled = f"the string had not settled by t = {rest['time']:g} s"
    if rest["obstacle"] == "failure":
        if rest["left_out"] or any(pair["own_motion"] for pair in rest["pairs"]):
            return f"the run on which growth is judged failed: {rest['error']}"
        return f"{unsettled}, and running it on failed: {rest['error']}"
    if rest["obstacle"] == "never settles":
        return f"{unsettled}, long after the leader began to hold its speed."
    kind = "in real time" if rest["obstacle"] == "real time" else "with a device"
    advice = f"It needs about {rest['settling_time']:.0f} s behind a leader at a steady speed"
    if rest["settled_by"]:
        advice += f": set duration = {rest['settled_by']}"
    return f"{unsettled}, and a run {kind} cannot go on after its end. {advice}."


def grew(summary: Summary) -> bool | None:
    """Whether the disturbance grew, or None if the run does not decide that.

    Release 0.1.0 did not simulate to rest, so its runs can show growth but not its absence.
    """
    found: bool | None = summary.get("grew") if summary["complete"] else None
    return found if summary.get("rest") else found or None


def _saved_earlier(summary: Summary) -> Statement:
    detail = "as an earlier release judged it. To apply today's rule, run the folder again."
    if grew(summary) is None:
        return Statement("open", "Undecided", detail)
    if grew(summary):
        return Statement("bad", "The disturbance grew down the string", detail)
    return Statement("open", "The disturbance did not grow", detail)


def _main_figures(summary: Summary) -> Iterator[str]:
    if (gain := summary.get("head_to_tail_gain")) is not None:
        yield f"Head-to-tail gain in acceleration: {gain:.3f}."
    if gaps := [vehicle["min_gap"] for vehicle in summary["vehicles"][1:]]:
        later = (summary.get("rest") or {}).get("extremes", {}).get("min_gap", [None, *gaps])[1:]
        is_later = min(later) < min(gaps) - 0.01
        gaps, when = (later, ", after the end of the log") if is_later else (gaps, "")
        least = min(gaps)
        yield f"Least gap: {least:.2f} m, ahead of vehicle {gaps.index(least) + 1}{when}."
    yield from radio_in_words(summary)


def _remarks_on_gains(summary: Summary) -> Iterator[str]:
    if not (rest := summary.get("rest")) or "deciding" not in rest:
        return
    yield from how_judged(rest["pairs"], rest["left_out"])
    yield from gains_that_do_not_count(rest["pairs"], "gain")
    noisy = [pair["vehicle"] for pair in rest["pairs"] if pair["own_motion"] == "noise"]
    if noisy and rest["extremes"]["peak_acceleration"][0] == rest["peak_decelerations"][0] == 0:
        errors = [vehicle["max_spacing_error"] for vehicle in summary["vehicles"]]
        first, most = errors[noisy[0]], max(errors[noisy[0] :])
        if most > 2 * first > 0:
            yield (
                f"Noise is amplified down the string: the worst spacing error grows "
                f"{most / first:.3g}-fold, from {first:.3f} m at vehicle {noisy[0]} to "
                f"{most:.3f} m at vehicle {errors.index(most)}."
            )
    if summary["grew"] is not None and not rest["settled"]:
        failed = f" Running on failed: {rest['error']}" if rest["error"] else ""
        yield f"The gains are those at t = {rest['time']:g} s, before the string settled.{failed}"


def _remarks_on_execution(summary: Summary) -> Iterator[str]:
    for device in summary.get("devices", ()):
        identity = f"{device['identity']}, " if device.get("identity") else ""
        yield (
            f"Vehicle {device['vehicle']}'s trigger ran on {identity}the device on "
            f"{device['port']}. Frames sent again: {device.get('retries') or 0}."
        )
    early, late = (
        sum(vehicle[key] for vehicle in summary["vehicles"])
        for key in ("miet_enforced", "mati_enforced")
    )
    if early or late:
        yield (
            f"The guard overruled the trigger code: it held back {early} packets for the MIET, "
            f"and forced {late} for the MATI."
        )
    if realtime := summary.get("realtime"):
        late_ms = (f"{name} {1000 * time:.1f}" for name, time in realtime["lateness"].items())
        yield (
            f"Real time: {realtime['missed']} of {realtime['windows']} windows missed their "
            f"deadline. Lateness in ms: {', '.join(late_ms)}."
        )


def _details(summary: Summary) -> Iterator[str]:
    if not (rest := summary.get("rest")) or not rest["settled"]:
        return
    leader, *followers = rest["peak_decelerations"]
    if max(leader, hardest := max(followers)) > NEGLIGIBLE_BRAKING:
        said = f"Peak braking, up to rest: {leader:.2f} m/s² in the leader, "
        said += f"{followers[-1]:.2f} in the last car"
        if hardest > max(leader, followers[-1]) + 0.005:
            said += f", and at most {hardest:.2f}, in vehicle {followers.index(hardest) + 1}"
        yield f"{said}."
    if rest["time"] > summary["duration"]:
        yield (
            f"After the end of the log at {summary['duration']:g} s, the leader's speed levelled "
            f"off and the string ran on until it settled, at {rest['time']:g} s. Gains count that."
        )


def table_of_vehicles(summary: Summary) -> TextTable:
    """A row for each vehicle, with the gains to rest, or failing those the gains over the log."""
    rest = summary.get("rest") or {}
    rows = [dict(vehicle, driver=what_drives(vehicle)) for vehicle in summary["vehicles"]]
    rows[0]["max_spacing_error"] = None
    senders = {link["sender"] for link in summary["links"]}
    for row in rows:
        row["packet_rate"] = row["packet_rate"] if row["vehicle"] in senders else None
    for pair in rest.get("pairs", ()):
        rows[pair["vehicle"]] |= pair
        for name, signal in SIGNALS.items():
            if (gain := pair.get(signal.gain)) is not None and not gain_counts(pair, name, gain):
                rows[pair["vehicle"]][signal.gain] = f"({gain:.4f})"
    hide_gains_without_braking(rows, "braking_gain")
    first: dict[str, Any] = {"vehicle": ("vehicle", "d")}
    if {row["driver"] for row in rows} - {"cacc", None}:
        first["driver"] = "controller", ""
    gains = {SIGNALS[name].gain: (heading, ".4f") for name, heading in _GAINS.items()}
    is_decided_over_run = (rest.get("deciding") or {}).get("signal") == "chi_over_run"
    late = "gain" if is_decided_over_run else "gain_over_run"
    last = {"braking_gain": ("peak\nbraking\ngain", ".3f"), late: gains.pop(late)}
    measures = list(measure_columns().items())
    measures.insert(3, ("packet_rate", ("packets\nper s", ".1f")))
    essential_columns = 1 + len(first) + sum(any(row.get(key) for row in rows) for key in gains)
    return tabulate(first | gains | dict(measures) | last, rows, essential_columns)


def what_drives(vehicle: Summary) -> str | None:
    """A vehicle's controller, or None for the leader."""
    return "ACC fallback" if vehicle.get("fallback") else vehicle.get("controller")


def table_of_links(summary: Summary) -> TextTable:
    """A row for each link, with its counts of packets by cause and by fate."""
    return tabulate(
        _LINKS, [summary["vehicles"][link["sender"]] | link for link in summary["links"]]
    )
