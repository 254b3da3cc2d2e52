"""The form of a result in words, and the sentences that runs and studies share.

A pair is a follower and the car ahead, as a `growth.Pair`. χ is a controller's forcing signal.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from orchestrator.certificate.unjudged import self_excited_clause, too_few_in_row
from orchestrator.growth import SIGNALS, Pair, signals_of

Summary = Mapping[str, Any]
"""The contents of a result's JSON file, or one entry of it."""
Tone = Literal["good", "bad", "open"]
"""How a report colours a statement. "open" is for one that is neither good nor bad."""

_OWN_MOTIONS = {"noise": "sensor noise", "start": "an uneven start"}
_SOURCES = _OWN_MOTIONS | {"start": "an initial error, or a change of the desired gap,"}
"""A car that moves by itself under its controller is recorded as having a "start" too."""
_MOST_NAMED = 8


class Statement(NamedTuple):
    """One conclusion, as a headline and its detail."""

    tone: Tone
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline}: {self.detail}"


@dataclass(frozen=True)
class ResultText:
    """A result in words. The fields are in order of importance."""

    statements: Sequence[Statement]
    """Any collision, and then whether the disturbance grew."""
    warnings: Sequence[str] = ()
    """Reasons why the result may not hold for real cars."""
    remarks: Sequence[str] = ()
    """The main figures, and what else a reader of the verdict must know."""
    details: Sequence[str] = ()
    """Sentences that only a report or --verbose shows."""

    @property
    def verdict(self) -> str:
        """The statements as one text."""
        return " ".join(map(str, self.statements))


def named(numbers: Sequence[int], noun: str = "vehicle") -> str:
    """Numbered things as text, such as "vehicle 3", "vehicles 1, 2, 5" or "vehicles 1 to 12"."""
    if len(numbers) > 3 and list(numbers) == list(range(numbers[0], numbers[-1] + 1)):
        return f"{noun}s {numbers[0]} to {numbers[-1]}"
    more = ", …" * (len(numbers) > _MOST_NAMED)
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_NAMED]))}{more}"


def gain_figure(gain: float) -> str:
    """A gain as text, with enough digits to tell it from 1."""
    return f"{gain:.4f}" if abs(gain - 1) >= 1e-4 else f"{gain:.9f}"


def where_gain(vehicle: int, signal: str) -> str:
    """The signal and the place of a gain as text, such as "in χ from vehicle 2 to 3"."""
    if signal == "spacing_error":
        return f"in spacing error at vehicle {vehicle}"
    return f"in {SIGNALS[signal].label} from vehicle {vehicle - 1} to {vehicle}"


def growth_statement(grew: Sequence[bool | None], largest: str) -> Statement:
    """The verdict on a string, given whether each pair grew and a clause on the largest gain."""
    if not (count := sum(map(bool, grew))):
        detail = f"no gain that counts is above 1, and {largest}"
        return Statement("good", "The disturbance did not grow", detail)
    share = f"{count} of {len(grew)} pairs {'has' if count == 1 else 'have'}"
    detail = f"{share} a gain above 1, and {largest}"
    return Statement("bad", "The disturbance grew down the string", detail)


def growth_despite_certificate(
    certificate: Summary, signal: str, gain: float, found: str
) -> Statement | None:
    """A statement on growth in `signal` although the design is certified.

    It says what the certificate does cover, and includes the sentence `found`. The result is None
    if there is no certificate, or if it is about χ and the growth is not in acceleration.
    """
    if not certificate.get("certified"):
        return None
    if certificate.get("signal", "chi") != "chi":
        detail = f"{found} The certificate says only that {certificate['claim']}."
        if signal == "spacing_error":
            detail += " A run compares the peaks of the whole errors, with their transients."
        if (certificate["signal"], certificate.get("scope")) == ("acceleration", "every input"):
            return Statement("bad", "The design is certified, but this disturbance grew", detail)
        headline = "This disturbance grew, which the certificate does not rule out"
        return Statement("bad", headline, detail)
    if signal != "acceleration":
        return None
    return Statement(
        "bad",
        "χ is proven not to grow, but acceleration grew",
        f"by {100 * (gain - 1):.2g}%, and the certificate covers χ alone. {found}",
    )


def why_undecidable(pair: Pair) -> str | None:
    """Why this pair's gain cannot show growth however precise it is, or None if it can."""
    vehicle = pair["vehicle"]
    if pair.get("own_motion"):
        return f"{self_excited_clause(vehicle)}."
    if pair.get("too_few"):
        return f"{too_few_in_row(vehicle)}."
    return None


def why_no_gain(pairs: Sequence[Pair]) -> Statement:
    """The statement for a string in which no gain that counts is defined."""
    if sources := [pair for pair in pairs if pair.get("own_motion")]:
        begins = f"the disturbance begins at vehicle {sources[0]['vehicle']}"
        return Statement("open", "Undecided", f"{begins}, with too few cars behind to judge it.")
    return Statement("open", "There was no disturbance to grow", "the leader kept its speed.")


def how_judged(pairs: Sequence[Pair], left_out: Sequence[str]) -> Iterator[str]:
    """A sentence on which disturbance was judged, if there is noise or an uneven start."""
    without = " and ".join(_OWN_MOTIONS[kind] for kind in left_out)
    without = without.replace("an uneven", "the uneven")
    source = next((pair for pair in pairs if pair.get("own_motion")), None)
    in_acceleration = SIGNALS["acceleration"]
    if source and source.get(in_acceleration.gain, source.get(in_acceleration.mean)) is None:
        cause = f"{_SOURCES[source['own_motion']]} in vehicle {source['vehicle']}"
        others = f" The gains leave out {without} in the cars behind it." if without else ""
        yield f"The leader is steady, so the disturbance is {cause}.{others}"
    elif without:
        yield f"Growth is judged without {without}. Gaps and collisions include it."


def gains_that_do_not_count(pairs: Sequence[Pair], key: str) -> Iterator[str]:
    """For each signal, a sentence on its largest gain above 1 that does not count as growth.

    `key` is "gain" for a run and "mean" for a study.
    """
    reasons = {
        "chi": "χ does not compare unlike cars, so acceleration decides",
        "acceleration": "Cars that keep a constant spacing are judged by spacing error",
        "spacing_error": "The first car at a constant spacing hears its leader directly",
    }
    for name, reason in reasons.items():
        others = (pair for pair in pairs if name not in signals_of(pair))
        others = (pair for pair in others if name == "chi" or pair.get("constant_spacing"))
        gains = [(pair.get(getattr(SIGNALS[name], key)) or 0, pair["vehicle"]) for pair in others]
        if (largest := max(gains, default=(0, 0)))[0] > 1:
            kind = "mean squared gain" if key == "mean" else "gain"
            place = where_gain(largest[1], name)
            yield f"{reason}: the {kind} of {gain_figure(largest[0])} {place} does not count."
