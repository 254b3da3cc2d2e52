"""The top of a report: the card that gives the certificate, and a line on the scenario."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from math import ceil
from pathlib import Path
from typing import Any

from orchestrator.certificate.certifier import Certifier
from orchestrator.errors import InputError
from orchestrator.planning.links import DelayLawCache
from orchestrator.reports.charts.of_certificates import certificate_charts
from orchestrator.reports.charts.spec import Chart
from orchestrator.reports.page import Card
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.wording.common import Tone

_CERTIFICATES: dict[str, tuple[Tone, str]] = {
    "certified": ("good", "Certified string stable"),
    "unstable": ("bad", "String unstable for some input"),
    "undecided": ("open", "Not certified"),
    "not covered": ("open", "Not covered by the certificate"),
}


def status_of(certificate: Mapping[str, Any]) -> str:
    """A certificate's status, also in the form that earlier releases saved."""
    earlier = "undecided" if certificate["covered"] else "not covered"
    return str(certificate.get("status", "certified" if certificate["certified"] else earlier))


def certificate_finding(certificate: Mapping[str, Any]) -> Card:
    """The card for a certificate, from its JSON keys. A run or a study saves only some of them."""
    tone, headline = _CERTIFICATES[status_of(certificate)]
    if status_of(certificate) == "certified":
        signal, scope = certificate.get("signal", "chi"), certificate.get("scope", "every input")
        headline += f" in {'χ' if signal == 'chi' else signal}"
        if scope != "every input":
            headline += f", for {scope}"
    sentences = [*filter(None, map(certificate.get, ("reason", "advice")))]
    if slow := certificate.get("slow_sines_headway"):
        sentences.append(
            "A sine above 1 Hz, which no driver produces, sets the least headway. For sines up to "
            f"1 Hz, it is {ceil(round(1000 * slow, 6)) / 1000:g} s."
        )
    return Card(tone, headline, sentences)


def certificate_of(scenario: Scenario, saved: Mapping[str, Any] | None) -> tuple[Card, list[Chart]]:
    """Certify the scenario again, and return its card and charts.

    If its input files cannot be read, the card quotes the `saved` certificate.
    """
    try:
        certificate = asdict(Certifier(scenario, DelayLawCache()).certificate())
        charts = certificate_charts(scenario)
    except InputError as error:
        earlier = [f"When it was saved: {saved['reason']}"] if saved else []
        return Card("open", "The certificate was not checked again", [str(error), *earlier]), []
    # An earlier release may have given another answer.
    if saved and status_of(saved) != certificate["status"]:
        certificate["reason"] += f" The saved result has an earlier answer: {saved['reason']}"
    return certificate_finding(certificate), charts


def describe_scenario(scenario: Scenario) -> str:
    """The scenario in one sentence, for under a page's title."""
    leader, link = scenario.leader, scenario.link
    drive = "a sine burst" if leader.sine else "steps in demand"
    if leader.trace:
        drive = Path(leader.trace).name
    elif leader.drives:
        drive = f"{len(leader.drives)} drives"
    length = f" for {scenario.duration:g} s" if scenario.duration else ""
    laws = Counter(keys.controller for keys in every_vehicle(scenario)[1:])
    followers = ", ".join(f"{count} {law}" for law, count in laws.items())
    radio = f"{scenario.trigger.kind} triggers, {link.mode} links and {link.delay.law} delays"
    if link.radio:
        road = f"{link.radio.density:g} other cars a km"
        radio = f"{scenario.trigger.kind} triggers and an 802.11p radio among {road}"
    return (
        f"{scenario.platoon.followers + 1} vehicles{length}, led by {drive}"
        + ("" if laws.keys() == {"cacc"} else f" and followed by {followers}")
        + (f", with {radio}." if senders(scenario) else ", with no packets.")
    )
