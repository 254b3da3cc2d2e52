"""What to change, and what else a reader of a certificate must know."""

from collections.abc import Iterator
from math import ceil

from network.delays import Measured
from orchestrator.certificate.judges import Judge
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.model import senders
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory.pair import CarPair


def changes(
    judge: Judge, links: list[LinkGroup], max_mati: float | None, min_headway: float | None
) -> list[str]:
    """Settings, each of which alone is certified, rounded to values that can be set."""
    found, triggers = [], [keys.trigger for keys in senders(judge.scenario).values()]
    mati = judge.settable(max_mati or 0)
    has_mati = all(trigger.kind != "cam" for trigger in triggers)
    if has_mati and 0 < mati < LONGEST_RUN and judge.holds_at_mati(links, mati):
        setting = f"trigger.mati = {mati:.9g}"
        fixed = [it.miet == it.mati and it.kind != "periodic" for it in triggers]
        if any(fixed) or any(trigger.miet > mati for trigger in triggers):
            setting += f" with trigger.miet = {mati:.9g}"
        if all(link.channel.waits_for_mati for link in links if link.channel):
            setting += f" ({round(1 / mati, 2):g} packets a second)"
        found.append(setting)
    if min_headway:
        headway = ceil(round(min_headway * 1000, 6)) / 1000
        if judge.holds_at_headway(links, headway):
            found.append(f"platoon.headway = {headway:g}")
    return found


def advice(found: list[str], holds: bool) -> str:
    """The `changes` as a sentence."""
    if not found:
        return (
            "No MATI and no headway is certified here. Shorten the delays, or lose fewer packets."
        )
    return f"{'It still holds with' if holds else 'To be certified, set'} {', or '.join(found)}."


def notes(pair: CarPair, links: list[LinkGroup]) -> Iterator[str]:
    """Where a setting does not do what it seems to."""
    if len(links) == 1 and links[0].is_ideal:
        yield "The only link is ideal, so this answer says nothing about packets."
    for link in links:
        if not (channel := link.channel):
            continue
        if channel.longest_interval > channel.mati:
            yield (
                "A busy link sets the interval, and not the MATI: the sender waits for each "
                f"packet's fate, for up to {channel.longest_interval:.9g} s."
            )
        if isinstance(channel.law, Measured) and not channel.is_replayed:
            yield (
                "The log's packets are drawn independently, which hides its bad stretches. To "
                "keep its order, set link.delay.replay = true."
            )
        if channel.is_replayed or channel.bursts:
            yield (
                "Bursts and replayed logs count packets, so a shorter MATI also shortens their "
                "outages. A real channel's may not shorten."
            )
        if design := link.dynamic_design(pair):
            yield (
                f"The dynamic trigger waits at least {design.period:.9g} s between packets. Its "
                f"proof needs no MATI: the heartbeat of {channel.mati:g} s only adds packets."
            )
