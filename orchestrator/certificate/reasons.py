"""Puts the certificate's answer into sentences, from the judgements of the kinds of pair."""

from collections.abc import Sequence
from math import floor, pi
from typing import TYPE_CHECKING, NamedTuple

from orchestrator.certificate import Scope, Signal, Status
from orchestrator.certificate.kinds import PairKind
from orchestrator.growth import ROUNDING
from orchestrator.theory.sampled import NEGLIGIBLE_RIPPLE, SampledCar
from orchestrator.theory.spacing import SpacingGroup

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun
    from orchestrator.planning.radio.road import Road

_IN_CHI = "whatever the leader does, the energy of χ does not grow down the string in expectation"
_MAX_NAMED = 6
_NARROWEST_FIRST: tuple[Scope, ...] = ("sines", "small inputs", "every input")


class Judgement(NamedTuple):
    """The answer for one kind of pair. `why` is a clause, to follow the status."""

    kind: PairKind
    status: Status
    method: str
    why: str
    trial: "TrialRun | None" = None


def subject(kinds: Sequence[PairKind]) -> tuple[Signal, Scope]:
    """The signal and the narrowest scope of an answer about all these pairs.

    A proof in χ holds in acceleration too only where no packets pass.
    """
    signals = {kind.signal for kind in kinds}
    if signals == {"chi"}:
        return "chi", "every input"
    if not any(kind.channel for kind in kinds if kind.signal == "chi"):
        signals = {"acceleration" if it == "chi" else it for it in signals}
    scope = min((kind.scope for kind in kinds), key=_NARROWEST_FIRST.index)
    return signals.pop() if len(signals) == 1 else "each pair's own signal", scope


def claim(kinds: Sequence[PairKind], speed: float) -> str:
    """What a certificate of these pairs proves, as a clause."""
    if all(kind.is_judged_in_chi for kind in kinds):
        return _IN_CHI
    clauses: dict[str, list[int]] = {}
    for kind in sorted(kinds, key=lambda kind: kind.followers):
        clauses.setdefault(_claim_of(kind), []).extend(kind.followers)
    text = [f"{it} at {vehicles(sorted(followers))}" for it, followers in clauses.items()]
    whole = "; ".join(text) if len(text) > 1 else next(iter(clauses))
    is_small = any(kind.scope == "small inputs" for kind in kinds)
    return f"for small motions about {speed:g} m/s, {whole}" if is_small else whole


def _claim_of(kind: PairKind) -> str:
    if kind.signal == "chi":
        return "no input's energy grows in χ, in expectation,"
    if kind.scope != "sines":
        is_held = (
            isinstance(kind.response, SampledCar) and kind.response.plant.ripple_gain > ROUNDING
        )
        beyond = f" (but for a ripple of under {NEGLIGIBLE_RIPPLE:.4%})" if is_held else ""
        return f"no input's energy grows in acceleration{beyond}"
    assert kind.response
    top = round(kind.response.frequencies[-1] / (2 * pi), 6)
    sines = (
        f"no steady sine up to {floor(top) if top >= 10 else floor(10 * top) / 10:g} Hz grows in"
    )
    if kind.signal == "acceleration":
        return f"{sines} the expected power of acceleration"
    assert isinstance(kind.response, SpacingGroup)
    where = "of the spacing error, from the third car in a row on"
    if not kind.response.is_random:
        return f"{sines} the root mean square {where}"
    return (
        f"{sines} the mean waveform {where} (random delays or losses add a scatter to it, which "
        "is not bounded, so the whole error can still grow)"
    )


def sentence(judgements: Sequence[Judgement], speed: float) -> str:
    """The certificate's `reason`, from the judgements, of which the worst must come first."""
    worst, kinds = judgements[0], [found.kind for found in judgements]
    if worst.status == "certified":
        # An ideal link is mentioned only if it is the only kind.
        named = [it for it in judgements if not (it.kind.is_judged_in_chi and it.kind.is_ideal)]
        tests = listing([found.why for found in named or judgements])
        return (
            f"Certified: {tests}, so {claim(kinds, speed)}. That is about growth, not about "
            "collisions or safety."
        )
    why, with_packets = worst.why, sum(bool(kind.channel) for kind in kinds)
    if worst.kind.scope == "small inputs" and worst.status == "unstable":
        why = f"for small motions about {speed:g} m/s, {why}"
    is_mixed = len(kinds) > 1 and not all(kind.is_judged_in_chi for kind in kinds)
    if worst.trial and worst.trial.vehicle:
        why = f"at vehicle {worst.trial.vehicle}, {why}"
    elif is_mixed or with_packets > 1 or (with_packets and not worst.kind.channel):
        followers = worst.kind.followers
        more = f", and likewise at {vehicles(followers[1:])}" if len(followers) > 1 else ""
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
