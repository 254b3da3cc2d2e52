"""The words at the top of a report."""

from pathlib import Path

from orchestrator.runs.verdict import Statement
from orchestrator.scenario.model import Scenario


def in_parts(statement: Statement) -> tuple[str, list[str]]:
    """A headline, and its detail as a sentence of its own."""
    first, rest = statement.detail[:1], statement.detail[1:]
    return statement.headline, [(first.upper() if first.isascii() else first) + rest]


def split_sentence(text: str) -> tuple[str, str]:
    """ "Stable: every pair ..." as a headline and a sentence."""
    headline, _, rest = text.partition(": ")
    return headline, rest[:1].upper() + rest[1:]


def certificate_finding(
    certified: bool, reason: str, advice: str | None = None
) -> tuple[str, str, list[str]]:
    headline, rest = split_sentence(reason)
    headline = {
        "Certified": "Certified string stable",
        "Not covered": "Not covered by the certificate",
    }.get(headline, headline)
    return "good" if certified else "open", headline, [rest, *filter(None, [advice])]


def describe_scenario(scenario: Scenario) -> str:
    leader, link = scenario.leader, scenario.link
    drive = (
        Path(leader.trace).name
        if leader.trace
        else "a sine burst"
        if leader.sine
        else "steps in demand"
    )
    return (
        f"{scenario.platoon.followers + 1} vehicles for {scenario.duration:g} s, led by {drive}, "
        f"with {scenario.trigger.kind} triggers, {link.mode} links and {link.delay.law} delays."
    )
