"""Puts the certificate's answer into sentences, from the judgements of the kinds of pair.

A `link` here is a kind of pair. Its `model` is None for like cars under the paper's law.
"""

from collections.abc import Sequence
from math import floor, pi
from typing import TYPE_CHECKING, NamedTuple

from orchestrator.certificate import Scope, Signal, Status
from orchestrator.certificate.links import LinkGroup
from orchestrator.theory.spacing import SpacingGroup

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun
    from orchestrator.planning.radio.road import Road

_IN_CHI = "whatever the leader does, the energy of χ does not grow down the string in expectation"
_MAX_NAMED = 6
_NARROWEST_FIRST: tuple[Scope, ...] = ("sines", "small inputs", "every input")


class Judgement(NamedTuple):
    """The answer for one kind of pair. `why` is a clause, to follow the status."""

    link: LinkGroup
    status: Status
    method: str
    why: str
    trial: "TrialRun | None" = None


def subject(links: Sequence[LinkGroup]) -> tuple[Signal, Scope]:
    """The signal and the narrowest scope of an answer about all these pairs.

    A proof in χ holds in acceleration too only where no packets pass.
    """
    signals = {link.signal for link in links}
    if signals == {"chi"}:
        return "chi", "every input"
    if not any(link.channel for link in links if link.signal == "chi"):
        signals = {"acceleration" if it == "chi" else it for it in signals}
    scope = min((link.scope for link in links), key=_NARROWEST_FIRST.index)
    return signals.pop() if len(signals) == 1 else "each pair's own signal", scope


def claim(links: Sequence[LinkGroup], speed: float) -> str:
    """What a certificate of these pairs proves, as a clause."""
    if all(link.signal == "chi" for link in links):
        return _IN_CHI
    clauses: dict[str, list[int]] = {}
    for link in sorted(links, key=lambda link: link.followers):
        clauses.setdefault(_claim_of(link), []).extend(link.followers)
    text = [f"{it} at {vehicles(sorted(followers))}" for it, followers in clauses.items()]
    whole = "; ".join(text) if len(text) > 1 else next(iter(clauses))
    is_small = any(link.scope == "small inputs" for link in links)
    return f"for small motions about {speed:g} m/s, {whole}" if is_small else whole


def _claim_of(link: LinkGroup) -> str:
    if link.signal == "chi":
        return "no input's energy grows in χ, in expectation,"
    if link.scope != "sines":
        return "no input's energy grows in acceleration"
    assert link.response
    top = round(link.response.frequencies[-1] / (2 * pi), 6)
    sines = (
        f"no steady sine up to {floor(top) if top >= 10 else floor(10 * top) / 10:g} Hz grows in"
    )
    if link.signal == "acceleration":
        return f"{sines} the expected power of acceleration"
    assert isinstance(link.response, SpacingGroup)
    where = "of the spacing error, from the third car in a row on"
    if not link.response.is_random:
        return f"{sines} the root mean square {where}"
    return (
        f"{sines} the mean waveform {where} (random delays or losses add a scatter to it, which "
        "is not bounded, so the whole error can still grow)"
    )


def sentence(judgements: Sequence[Judgement], speed: float) -> str:
    """The certificate's `reason`, from the judgements, of which the worst must come first."""
    worst, links = judgements[0], [found.link for found in judgements]
    if worst.status == "certified":
        # An ideal link is mentioned only if it is the only kind.
        named = [found for found in judgements if found.link.model or not found.link.is_ideal]
        tests = listing([found.why for found in named or judgements])
        return (
            f"Certified: {tests}, so {claim(links, speed)}. That is about growth, not about "
            "collisions or safety."
        )
    why, with_packets = worst.why, sum(bool(link.channel) for link in links)
    if worst.link.scope == "small inputs" and worst.status == "unstable":
        why = f"for small motions about {speed:g} m/s, {why}"
    is_mixed = len(links) > 1 and any(link.model for link in links)
    if worst.trial and worst.trial.vehicle:
        why = f"at vehicle {worst.trial.vehicle}, {why}"
    elif is_mixed or with_packets > 1 or (with_packets and not worst.link.channel):
        followers = worst.link.followers
        more = f" and {len(followers) - 1} more" if len(followers) > 1 else ""
        why = f"at vehicle {followers[0]}{more}, {why}"
    return f"Unstable: {why}." if worst.status == "unstable" else f"Not certified: {why}."


def vehicles(numbers: Sequence[int]) -> str:
    """Name vehicles, as in "vehicle 3", "vehicles 2 to 7" or "vehicles 1, 4 and 6"."""
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"vehicles {numbers[0]} to {numbers[-1]}"
    named = [*map(str, numbers[:_MAX_NAMED])]
    named += [f"{len(numbers) - _MAX_NAMED} more"] * (len(numbers) > _MAX_NAMED)
    return f"vehicle{'s' * (len(numbers) > 1)} {listing(named)}"


def stable_speeds_note(ranges: Sequence[tuple[float, float]]) -> str:
    """The note on the ranges of speed, in m/s, in which small motions do not grow."""
    text = listing([f"from {low:g} to {high:g}" for low, high in ranges]) if ranges else ""
    where = f"{text} m/s" if ranges else "at none of the speeds that were tried"
    return f"For small motions, the cars whose law depends on the speed are string stable {where}."


def radio_condition(road: "Road") -> str:
    """The sentence that says for which traffic an answer on a radio link holds."""
    control = ", under congestion control" if road.off_time else ""
    rate = f"{road.platoon_rate:.3g}"
    saturated = " The channel is saturated, and its law less sure." if road.is_saturated else ""
    return (
        f"It takes the radio's law for this scenario's drive: {rate} packet{'s' * (rate != '1')} a "
        f"second from a car{control}, and the gaps at {road.speed:.3g} m/s. A drive with more "
        f"packets or wider gaps has another law.{saturated}"
    )


def listing(items: Sequence[str]) -> str:
    """Join the distinct items, as in "a, b and c"."""
    *others, last = dict.fromkeys(items)
    return f"{', '.join(others)} and {last}" if others else last


def lower(sentence: str) -> str:
    """The sentence with its first letter in lower case."""
    return sentence[0].lower() + sentence[1:]
